flowcore: 1
doc: Pulse pressure variation, from the arterial line of a ventilated patient in sinus rhythm.
params:
  breath: {default: 6 s, doc: At least the length of one breath.}
  smoothing: 60 s
inputs:
  pressure: patient
nodes:
  patient: {type: simulated_pressure}
  beats: {type: pressure_beats, in: pressure}
  good: {type: keep, in: beats, condition: "quality > 0.8"}
  pulses: {type: compute, in: good, fields: {pp_mmHg: "sbp_mmHg - dbp_mmHg"}}
  breaths:
    type: aggregate
    in: pulses
    every: $breath
    fields: {ppv_pct: "2 * (max(pp_mmHg) - min(pp_mmHg)) / (max(pp_mmHg) + min(pp_mmHg))", beats: "count()"}
  enough: {type: keep, in: breaths, condition: "beats >= 4"}
  steady: {type: aggregate, in: enough, window: $smoothing, fields: {ppv_pct: "median(ppv_pct)"}}
outputs:
  variation: steady
