flowcore: 1
doc: An alarm when the mean arterial pressure has been under 65 mmHg for a minute.
params:
  limit: {default: 65 mmHg, unit: mmHg}
  lasting: 60 s
inputs:
  pressure: patient
nodes:
  patient: {type: simulated_pressure, systolic: 80 mmHg, diastolic: 45 mmHg}
  beats: {type: pressure_beats, in: pressure}
  steady: {type: aggregate, in: beats, window: 9 beats, fields: {map_mmHg: "median(map_mmHg)"}}
  low_pressure:
    type: alarm
    in: steady
    when: "map_mmHg < $limit"
    lasting: $lasting
    clear_when: "map_mmHg > $limit + 3 mmHg"
    clear_after: 10 s
    lost_after: 30 s
outputs:
  mean: steady
  alarms: low_pressure
