flowcore: 1
doc: The envelope of a surface EMG, and a trigger each time that the muscle turns on.
params:
  threshold: {default: 0.05 mV, doc: "The RMS that triggers; a bare number is in the EMG's own unit."}
inputs:
  emg: {from: device.emg, channels: 1}
nodes:
  device: {type: wearable_master, modules: [emg]}
  band: {type: highpass, in: emg, cutoff: 20 Hz}
  rms: {type: moving, in: band, statistic: rms, window: 200 ms}
  envelope: {type: align, in: rms}
  active: {type: comparator, in: envelope, threshold: $threshold, hysteresis: $threshold / 2}
  onsets: {type: edges, in: active}
outputs:
  envelope: envelope
  triggers: onsets
