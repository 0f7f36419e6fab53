flowcore: 1
doc: |
  A modular wearable (Piccinini et al.): ECG, EMG, climate, pulse oximetry, movement and position.

  Choose modules with --set 'modules=[ecg, emg]', or bind any input to a recording. The rest does not run.

params:
  modules:
    default: [ecg, emg, climate, oximeter, imu, mag, imu2, mag2, gps]
    doc: Those that are worn, in the order of the chain.
  port: {default: sim, doc: "The master: discover, discover:BROADCAST_ADDRESS, HOST:PORT, a file of its bytes, or sim."}
  rate: {default: 1000 Hz, doc: "Of all slaves: 250 Hz or a doubling of it."}
  reference: {default: 2.4 V, doc: 2.4 or 4 V.}
  gain: {default: 3, doc: "1, 2, 3, 4, 6, 8 or 12; or a list of four, each for that channel of every slave."}
  channels: {default: [], doc: "Those of 1 to 4 to read on every slave; if empty, what each module needs."}
  right_leg: {default: true, doc: "Drive the right leg, against mains hum."}
  lead_off: {default: true, doc: Sense electrodes that are off.}
  bus: {default: 4 MHz, doc: "The SPI clock, up to 20 MHz."}
  spare: {default: 0, doc: "Further slaves, which only the output raw shows."}
  raw: {default: true, doc: "Give the output raw, with every channel that is read."}
  record: {default: null, doc: "Keep the raw codes in this new WFDB record, as in walk.hea."}
  seed: {default: 0, doc: Which simulated patient.}
  emg_rest: {default: null, doc: "The EMG's RMS at rest, for a recording in which the muscle never rests."}
  spo2_curve: {default: null, doc: "The oximeter's calibration, [a, b] for a + b R; by default the generic [110, -25]."}
  hinge: {default: none, doc: "The sensors' axis (x, y or z) that lies along the joint, if it is a hinge."}
  gps_port: {default: sim, doc: "The GPS receiver's serial port, TCP address or log; sim emulates one."}
  gps_baud: {default: 9600, doc: The speed of its serial port.}
  fence_centre: {default: [], doc: "[latitude, longitude] in degrees; if empty, the first fix."}
  fence_radius: {default: 100 m, unit: m, doc: Of the safe area.}
  fence_polygon: {default: [], doc: "Corners as [latitude, longitude], in place of the circle."}

inputs:
  ecg: {from: master.ecg, optional: true, channels: 1, doc: "One lead, in any unit, at 125 to 2000 Hz."}
  emg: {from: master.emg, optional: true, channels: 1, doc: "A raw surface EMG in any unit, at 450 Hz or more."}
  temperature: {from: master.temperature, optional: true, unit: degC, doc: "One or two sensors, such as skin and air."}
  humidity: {from: master.humidity, optional: true, channels: 1, doc: Relative humidity in %.}
  oximeter:
    from: master.oximeter
    optional: true
    doc: Red, infrared and perhaps ambient light, by their names or else in that order.
  acc: {from: master.acc, optional: true, unit: m/s^2, channels: 3, doc: "Acceleration, with gravity."}
  gyro: {from: master.gyro, optional: true, unit: rad/s, channels: 3, doc: Angular rate.}
  mag: {from: master.mag, optional: true, channels: 3, doc: "The magnetic field, in any unit, at any rate."}
  acc2: {from: master.acc2, optional: true, unit: m/s^2, channels: 3, doc: The acceleration beyond the joint.}
  gyro2: {from: master.gyro2, optional: true, unit: rad/s, channels: 3, doc: Its angular rate.}
  mag2: {from: master.mag2, optional: true, channels: 3, doc: Its magnetic field.}
  gps: {from: receiver, optional: true, kind: events, doc: "An NMEA log, or positions (latitude_deg, longitude_deg)."}
  raw: {from: master.raw, optional: true, doc: "The master's channels, which are only passed on."}

nodes:
  master:
    type: wearable_master
    modules: $modules
    port: $port
    rate: $rate
    reference: $reference
    gain: $gain
    channels: $channels
    right_leg: $right_leg
    lead_off: $lead_off
    bus: $bus
    spare: $spare
    raw: $raw
    record: $record
    seed: $seed
  receiver: {type: wearable_gps, modules: $modules, port: $gps_port, baud: $gps_baud, seed: $seed}

  # ECG
  heart: {type: ecg, in: ecg}

  # EMG
  emg_band: {type: emg_band, in: emg}
  emg_clean: {type: remove_hum, in: emg_band}
  emg_rms: {type: moving, in: emg_clean, statistic: rms, window: 100 ms}
  effort: {type: align, in: emg_rms}
  emg_edges: {type: emg_onsets, in: emg, rest: $emg_rest}
  bursts: {type: emg_contractions, in: {in: emg_clean, raw: emg, onsets: emg_edges}}
  tiring: {type: fatigue_trend, in: bursts.epochs}

  # Temperature and humidity
  surroundings: {type: climate_readings, in: {temperature: temperature, humidity: humidity}}

  # Pulse oximetry
  ratios: {type: pulse_ratio, in: oximeter}
  saturation: {type: spo2_curve, in: ratios, curve: $spo2_curve}

  # Movement
  upper: {type: orientation, in: {acc: acc, gyro: gyro, mag: mag}}
  lower: {type: orientation, in: {acc: acc2, gyro: gyro2, mag: mag2}}
  bend: {type: joint_angle, in: {proximal: upper, distal: lower}, hinge: $hinge}
  movement: {type: activity, in: acc}

  # Position
  fence: {type: geofence, in: gps, centre: $fence_centre, radius: $fence_radius, polygon: $fence_polygon}

outputs:
  beats: heart.beats
  hrv: heart.hrv
  emg_envelope: effort
  emg_onsets: emg_edges
  contractions: bursts
  fatigue: tiring
  climate: surroundings
  spo2: saturation
  orientation: upper
  joint: bend
  activity: movement
  positions: gps
  alarms: fence
  raw: raw
