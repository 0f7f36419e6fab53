flowcore: 1
params:
  cutoff: 20 Hz
inputs:
  pressure: {unit: mmHg}
nodes:
  smooth: {type: lowpass, in: pressure, cutoff: $cutoff}
  pulses: {type: pressure_beats, in: smooth}
outputs:
  wave: smooth
  beats: pulses
