flowcore: 1
doc: The same alarm at its plainest, on a table of beats or of a monitor's readings.
inputs:
  beats:
nodes:
  low: {type: alarm, in: beats, when: "map_mmHg < 65", lasting: 60 s}
outputs:
  alarms: low
