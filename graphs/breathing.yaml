flowcore: 1
doc: |
  Breaths and the respiratory rate from a chest band, chest impedance or airflow, at 4 to 60 breaths a minute.

  Scale and offset do not matter. A flat line, white noise and an apnoea give no breaths.

params:
  port: {default: sim, doc: "The serial port or TCP address of ProtoCentral's ADS1292R board; sim emulates one."}
  cutoff: {default: 0.85 Hz, unit: Hz, max: 1.5 Hz, doc: "Lower it if heartbeats pass for breaths; raise it for over 50 a minute."}
  threshold: {default: 1, min: 0.1, doc: "The least depth of a breath, over the wave's mean distance from its baseline."}

inputs:
  respiration: {from: device.respiration, channels: 1, doc: "One channel, in any unit, at 10 Hz or more."}

nodes:
  # The course is that of the emulated patient: three minutes at rest.
  device: {type: protocentral_ads1292r, port: $port, course: [[0, 120, 80, 72, 0], [180, 120, 80, 72, 0]]}

  # First order, since a steeper filter would ring in the pause after a breath.
  level: {type: highpass, in: respiration, cutoff: 0.1 Hz, order: 1}
  wave: {type: lowpass, in: level, cutoff: $cutoff}
  noise: {type: bandpass, in: respiration, low: 3 Hz, high: 4.5 Hz}

  # A breath must stand out from the recent breaths, from noise, and from the rounding errors of a flat line.
  swing:
    type: formula
    in: {wave: wave, noise: noise, raw: respiration}
    expression: "max(abs(wave), 10 * abs(noise), 1e-10 * abs(raw))"
  recent: {type: moving, in: swing, statistic: mean, window: 20 s}
  # It is also held against the last two minutes, or the heart would pass for breathing in an apnoea.
  largest: {type: moving, in: recent, statistic: max, window: 2 min}
  size: {type: formula, in: {recent: recent, largest: largest}, expression: "max(recent, largest / 5)"}

  tops: {type: peaks, in: {in: wave, scale: size}, prominence: $threshold, window: 30 s}
  # The quality is that of the rhythm, since slow noise has peaks too, but no steady rate.
  rates:
    type: compute
    in: tops
    fields:
      rate_per_min: "if(interval_ms > 0.85 s and interval_ms < 20 s, 1 / interval_ms, missing)"
      change: "abs(log(rate_per_min / previous(rate_per_min)))"
      changes: "change + previous(change) + previous(change, 2)"
      quality: "if(missing(changes), 0, max(0, 1 - changes))"
    only: [rate_per_min, interval_ms, quality]

outputs:
  breaths: rates
