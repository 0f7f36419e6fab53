flowcore: 1
doc: The cuffless monitor on a HealthyPi v4 board. With a real board, bind the cuff's readings with --in.
params:
  port: sim
inputs:
  cuff: {from: tonometer, kind: events}
nodes:
  board: {type: healthypi4, port: $port}
  tonometer: {type: simulated_cuff}
  monitor: {type: ptt-monitor, in: {ecg: board.ecg, ppg: board.ppg, cuff: cuff}}
outputs:
  pressure: monitor.pressure
  alarms: monitor.alarms
