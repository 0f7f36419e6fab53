flowcore: 1
doc: The readings in a recording of cuff pressure go to a clinic.
params: {url: "http://127.0.0.1:8000", start_time: null}
inputs:
  cuff:
nodes:
  analysis: {type: cuff, in: {cuff: cuff}}
  send: {type: clinic, in: {cuff: analysis.readings}, url: $url, start_time: $start_time}
