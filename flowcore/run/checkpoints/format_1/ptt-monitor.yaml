flowcore: 1
doc: |
  Cuffless blood pressure from the pulse's arrival time, with modes and alarms (Anisimov et al.).

  Its pressures are estimates, calibrated by cuff readings.

params:
  model: {default: learned, doc: "learned finds each person's slope; paper is the paper's equations 6-11."}
  point: {default: foot, doc: "The point of the pulse that is timed: foot, steepest or peak (the paper's)."}
  learn: {default: 5 min, doc: How long set-up watches the person at rest.}
  ecg_port: {default: sim, doc: "The ADS1291's serial port or TCP address; sim emulates one."}
  ppg_port: {default: sim, doc: The same for the AFE4490.}
  course: {default: crisis, doc: "What happens to the simulated patient: crisis or rest."}
  seed: {default: 0, doc: Which simulated patient.}

inputs:
  ecg: {from: chest, channels: 1, doc: "One lead, in any unit."}
  ppg: {from: wrist, channels: 1, doc: "The pulse wave, upstrokes positive."}
  cuff: {from: tonometer, kind: events, doc: Events with sbp_mmHg and dbp_mmHg.}
  motion: {from: accelerometer, unit: g, optional: true, doc: Acceleration.}

nodes:
  # The wearable, and the cuff
  chest: {type: ads1291, in: chest_plan, port: $ecg_port, course: $course, seed: $seed}
  wrist: {type: afe4490, in: wrist_plan, port: $ppg_port, course: $course, seed: $seed}
  accelerometer: {type: simulated_motion, course: $course, seed: $seed}
  tonometer: {type: simulated_cuff, in: asked, course: $course, seed: $seed}

  # From two signals to pressure
  heart: {type: ecg, in: ecg}
  pulses: {type: ppg_pulses, in: ppg}
  arrivals: {type: pulse_arrival, in: {r_waves: heart.beats, pulses: pulses}, point: $point}
  estimate: {type: cuffless_pressure, in: {arrivals: arrivals, cuff: cuff}, model: $model}

  # Watching over the person
  movement: {type: activity, in: motion}
  watch:
    type: pressure_alarms
    in: {clock: ecg, pressure: estimate, cuff: cuff, ecg: heart.beats, ppg: pulses}
  mode:
    type: monitor_modes
    in: {clock: ecg, beats: heart.beats, arrivals: arrivals, pressure: estimate, activity: movement, alarms: watch}
    learn: $learn

  # Back to the devices. The delays exceed the longest that a doubtful pulse can be held on the way here.
  decided: {type: delay, in: mode, time: 12 s}
  chest_plan: {type: power_plan, in: decided, full: 500 Hz, active: 250 Hz, background: 125 Hz}
  wrist_plan: {type: power_plan, in: decided, full: 500 Hz, active: 250 Hz, background: 125 Hz, off_for: 10 s}
  asked: {type: delay, in: estimate.requests, time: 12 s}

outputs:
  pressure: estimate
  modes: mode
  alarms: watch
  requests: estimate.requests
  beats: heart.beats
  hrv: heart.hrv

# The paper's levels. Without --host or --split, all runs in one process.
hosts:
  wearable:
    address: 127.0.0.1:5601
    nodes: [chest, wrist, accelerometer]
  phone:
    address: 127.0.0.1:5602
    nodes: [tonometer, heart, pulses, arrivals, movement, watch, mode, decided, chest_plan, wrist_plan, asked]
  server:
    address: 127.0.0.1:5603
    nodes: [estimate]
