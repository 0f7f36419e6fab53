flowcore: 1
doc: |
  The cuff answers the cuffless monitor's calibration requests, on the other arm of one simulated patient.

  A reading whose status is not ok has no numbers, so it calibrates nothing, and the monitor asks again.
params:
  course: crisis
  seed: 0
nodes:
  monitor: {type: ptt-monitor, in: {cuff: arm.readings}, course: $course, seed: $seed}
  # Longer than the monitor and the cuff together can hold an event back.
  asked: {type: delay, in: monitor.requests, time: 12 s}
  arm: {type: cuff, in: {requests: asked}, course: $course, seed: $seed}
outputs:
  pressure: monitor.pressure
  alarms: monitor.alarms
  requests: monitor.requests
  readings: arm.readings
