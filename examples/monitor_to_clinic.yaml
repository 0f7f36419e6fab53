flowcore: 1
doc: Cuffless estimates, the cuff readings that calibrate them, and alarms go to a clinic.
params: {url: "http://127.0.0.1:8000", insecure: false, start_time: null, ecg_port: sim, ppg_port: sim}
inputs:
  cuff: {from: tonometer, kind: events}
nodes:
  tonometer: {type: simulated_cuff, in: asked, course: crisis}
  monitor: {type: ptt-monitor, in: {cuff: cuff}, ecg_port: $ecg_port, ppg_port: $ppg_port}
  asked: {type: delay, in: monitor.requests, time: 12 s}
  send:
    type: clinic
    in: {cuff: cuff, estimates: monitor.pressure, alarms: monitor.alarms}
    url: $url
    insecure: $insecure
    start_time: $start_time
outputs:
  pressure: monitor.pressure
  alarms: monitor.alarms
