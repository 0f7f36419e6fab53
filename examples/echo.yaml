flowcore: 1
doc: Feedback. Each click comes back at half its size, 0.25 s later.
nodes:
  clicks: {type: square, rate: 1 kHz, frequency: 0.5 Hz, duty: 1 %, amplitude: 0.5, offset: 0.5}
  total: {type: sum, in: [clicks, quieter]}
  later: {type: delay, in: total, time: 0.25 s}
  quieter: {type: gain, in: later, factor: 0.5}
outputs:
  sound: total
