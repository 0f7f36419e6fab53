flowcore: 1
doc: The average shape of an arterial line's good pulses, with its spread.
params:
  before: {default: 100 ms, doc: From this long before each pulse's foot.}
  after: {default: 700 ms, doc: To this long after it.}
inputs:
  pressure: patient
nodes:
  patient: {type: simulated_pressure}
  beats: {type: pressure_beats, in: pressure}
  good: {type: keep, in: beats, condition: "quality > 0.8"}
  average: {type: epochs, in: {in: pressure, events: good}, before: $before, after: $after}
outputs:
  pulse: average
