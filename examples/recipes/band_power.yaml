flowcore: 1
doc: The power in each band of each EEG channel, after a common average reference.
params:
  bands: {default: {theta: [4 Hz, 8 Hz], alpha: [8 Hz, 13 Hz], beta: [13 Hz, 30 Hz]}}
  frame: 2 s
inputs:
  eeg: hiss
nodes:
  hiss: {type: noise, rate: 250 Hz, channels: 8, rms: 10 uV}
  referenced: {type: formula, in: eeg, expression: "x - mean(x)"}
  powers: {type: band_power, in: referenced, bands: $bands, frame: $frame, hop: $frame / 2}
outputs:
  power: powers
