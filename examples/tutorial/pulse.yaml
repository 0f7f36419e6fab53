flowcore: 1
inputs:
  pressure:
nodes:
  heart: {type: smooth.yaml, in: pressure}
  pulse: {type: my_nodes:PulsePressure, in: heart.beats, wide: 50 mmHg}
outputs:
  pulse: pulse
