flowcore: 1
doc: |
  Beat-by-beat pressures, heart rate and quality from an arterial line.

  It follows 30 to 300 beats a minute, and gives no beats from a flat, flushed, blocked or open line.

inputs:
  pressure: {from: patient, unit: mmHg, channels: 1, doc: Arterial pressure.}

nodes:
  patient: {type: simulated_pressure}
  pulses: {type: pressure_beats, in: pressure}

outputs:
  beats: pulses
