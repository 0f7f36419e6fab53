flowcore: 1
doc: Each minute's mean pressures and heart rate, over the good beats of an arterial line.
params:
  quality: {default: 0.8, doc: The quality that a beat must exceed.}
  every: 60 s
inputs:
  pressure: patient
nodes:
  patient: {type: simulated_pressure}
  beats: {type: pressure_beats, in: pressure}
  good: {type: keep, in: beats, condition: "quality > $quality and 30 < hr_bpm < 200"}
  means:
    type: aggregate
    in: good
    every: $every
    fields: {sbp_mmHg: "mean(sbp_mmHg)", dbp_mmHg: "mean(dbp_mmHg)", hr_bpm: "mean(hr_bpm)", beats: "count()"}
outputs:
  minutes: means
