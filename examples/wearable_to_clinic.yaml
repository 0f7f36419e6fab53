flowcore: 1
doc: The wearable's heart rate, SpO2, temperature and geofence alarms go to a clinic.
params: {url: "http://127.0.0.1:8000", start_time: null, port: sim, gps_port: sim}
nodes:
  worn: {type: wearable, modules: [ecg, climate, oximeter, gps], port: $port, gps_port: $gps_port}
  send:
    type: clinic
    in: {vitals: [worn.beats, worn.spo2, worn.climate], alarms: worn.alarms}
    url: $url
    start_time: $start_time
