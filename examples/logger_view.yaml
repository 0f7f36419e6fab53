flowcore: 1
doc: The pressure logger's two channels as they come. With --set mode=test, its sine, to check the link.
params:
  port: sim
  mode: transmission
nodes:
  logger: {type: ads1292, port: $port, mode: $mode, calibration: []}
outputs:
  proximal: logger.proximal
  distal: logger.distal
