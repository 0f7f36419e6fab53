flowcore: 1
doc: Takes a pressure signal from feed.py, smooths it, and publishes it for tap.py.
params:
  feed: 127.0.0.1:5611
  tap: 127.0.0.1:5612
nodes:
  pressure: {type: zmq_subscribe, address: $feed, listen: true, rate: 250 Hz, channels: [radial], unit: mmHg}
  smooth: {type: lowpass, in: pressure, cutoff: 20 Hz}
  publish: {type: zmq_publish, in: smooth, address: $tap, wait: 30 s}
outputs:
  smooth: smooth
