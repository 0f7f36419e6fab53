flowcore: 1
params:
  cutoff: 15 Hz
inputs:
  pressure: patient            # simulated, unless you bind a recording with --in
nodes:
  patient: {type: simulated_pressure}
  smooth: {type: lowpass, in: pressure, cutoff: $cutoff}
  pulses: {type: pressure_beats, in: smooth}
outputs:
  beats: pulses
