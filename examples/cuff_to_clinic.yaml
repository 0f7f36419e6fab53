flowcore: 1
doc: A cuff's readings go to a clinic. For a real cuff, add --set port=PORT --set start_time=now.
params: {url: "http://127.0.0.1:8000", insecure: false, start_time: null, port: sim, every: null}
nodes:
  cuff: {type: cuff, port: $port, every: $every}
  send: {type: clinic, in: {cuff: cuff.readings}, url: $url, insecure: $insecure, start_time: $start_time}
outputs:
  readings: cuff.readings
