flowcore: 1
doc: |
  Fit a line to the median frequencies of the latest window, anew with each.

  The events have `median_frequency_Hz`, `slope_Hz_min`, `change_pct` and `status`. `change_pct` is the line's change
  from the first frequency to the last. `status` is `falling` (the sign of fatigue) or `rising` if that exceeds 2 %
  and the slope three standard errors, else `steady`; or `too few`, with no figures, before the fifth.

params:
  window: {default: 180 s, unit: s, min: 0, max: 7200, doc: How far back the line reaches.}

inputs:
  in: {fields: [median_frequency_Hz], doc: "The `epochs` of `emg_contractions`."}

nodes:
  measured: {type: keep, in: in, condition: "not missing(median_frequency_Hz)"}
  line:
    type: aggregate
    in: measured
    window: $window + 1 us    # with the event at its very start
    fields:
      median_frequency_Hz: "last(median_frequency_Hz)"
      slope_Hz_min: "if(count() >= 5, slope(median_frequency_Hz, time_s))"
      start_Hz: "mean(median_frequency_Hz) + slope(median_frequency_Hz, time_s) * (first(time_s) - mean(time_s))"
      span_s: "last(time_s) - first(time_s)"
      r: "correlation(median_frequency_Hz, time_s)"
      n: "count()"
  trend:
    type: compute
    in: line
    fields:
      change_pct: "slope_Hz_min * span_s / start_Hz"
      is_clear: "if(abs(change_pct) > 2 and r^2 * (n - 2) > 3^2 * (1 - r^2), true, false)"
      status: "if(missing(slope_Hz_min), 'too few', if(is_clear, if(slope_Hz_min < 0, 'falling', 'rising'), 'steady'))"
    only: [median_frequency_Hz, slope_Hz_min, change_pct, status]

outputs:
  out: trend
