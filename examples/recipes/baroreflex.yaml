flowcore: 1
doc: Baroreflex sensitivity, from sequences of three beats in which pressure and interval rise or fall together.
params:
  pressure_step: {default: 1 mmHg, unit: mmHg, doc: The least change from beat to beat.}
  interval_step: {default: 5 ms, unit: ms}
  every: 5 min
inputs:
  pressure:
nodes:
  beats: {type: pressure_beats, in: pressure}
  steps:
    type: compute
    in: beats
    fields:
      interval_ms: "if(quality > 0.8, 1 / hr_bpm)"
      dp_mmHg: "sbp_mmHg - previous(sbp_mmHg)"
      di_ms: "interval_ms - previous(interval_ms)"
      # 1 if both rose, -1 if both fell, and otherwise 0.
      way: "sign(dp_mmHg) * (abs(dp_mmHg) >= $pressure_step and di_ms * sign(dp_mmHg) >= $interval_step)"
  fits:
    type: aggregate
    in: steps
    window: 3 beats
    fields:
      brs_ms_per_mmHg: "slope(interval_ms, sbp_mmHg)"
      r: "correlation(interval_ms, sbp_mmHg)"
      run: "last(way + previous(way))"
  sequences: {type: keep, in: fits, condition: "abs(run) == 2 and r > 0.85"}
  means:
    type: aggregate
    in: sequences
    every: $every
    fields: {brs_ms_per_mmHg: "mean(brs_ms_per_mmHg)", sequences: "count()"}
outputs:
  sequences: sequences
  sensitivity: means
