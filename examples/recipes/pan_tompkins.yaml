flowcore: 1
doc: Heartbeats and heart rate from an ECG, by the stages of Pan and Tompkins.
params:
  threshold: {default: 0.8, doc: "The least prominence of a complex, over the mean of the last 3 s."}
  refractory: {default: 250 ms, doc: The least time between beats.}
inputs:
  ecg: {from: device, channels: 1}
nodes:
  device: {type: ads1291}
  band: {type: bandpass, in: ecg, low: 5 Hz, high: 15 Hz, order: 2}
  slope: {type: derivative, in: band}
  squared: {type: formula, in: slope, expression: "x^2"}
  energy: {type: moving, in: squared, statistic: mean, window: 150 ms}
  level: {type: moving, in: energy, statistic: mean, window: 3 s}
  complexes: {type: peaks, in: {in: energy, scale: level}, prominence: $threshold, distance: $refractory, window: 2 s}
  rates: {type: compute, in: complexes, fields: {rr_ms: "interval_ms", hr_bpm: "1 / rr_ms"}, only: [rr_ms, hr_bpm]}
outputs:
  beats: rates
