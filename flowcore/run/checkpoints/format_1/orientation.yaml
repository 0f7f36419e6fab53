flowcore: 1
doc: |
  An inertial sensor's orientation, as a quaternion from its own frame to an earth frame with z up.

  With a magnetometer, x points east and y to magnetic north. Without one, the heading starts anywhere and drifts.

params:
  seed: {default: 0, doc: Which simulated sensor noise.}

inputs:
  acc: {from: sensor.acc, unit: m/s^2, channels: 3, doc: "Acceleration with gravity, at 20 to 2000 Hz."}
  gyro: {from: sensor.gyro, unit: rad/s, channels: 3, doc: "Angular rate, on the same axes and at the same rate."}
  mag: {from: sensor.mag, channels: 3, optional: true, doc: "The magnetic field on the same axes, in any unit, at any rate."}

nodes:
  sensor: {type: simulated_limb, seed: $seed}
  tilt: {type: attitude, in: {acc: acc, gyro: gyro}}
  # It only turns the result about the vertical, so a disturbed field cannot tilt it.
  heading: {type: compass, in: {in: tilt, mag: mag}}

outputs:
  orientation: heading
