flowcore: 1
doc: A converter's counts as a pressure, by two readings at known pressures.
params:
  zero: {default: 102, doc: The counts with the transducer open to air.}
  span: {default: 922, doc: The counts at the reference pressure.}
  reference: 200 mmHg
inputs:
  counts:
nodes:
  scaled: {type: calibrate, in: counts, raw: [$zero, $span], actual: [0 mmHg, $reference]}
outputs:
  pressure: scaled
