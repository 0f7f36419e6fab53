flowcore: 1
doc: A converter's noise and bits. Bind a recording of its shorted input with --in shorted=FILE.
inputs:
  shorted: {from: hiss, unit: V}
nodes:
  hiss: {type: noise, rate: 1 kHz, rms: 1.926 uV}
  bits: {type: converter_noise, in: shorted, full_scale: 3.3 V}
outputs:
  bits:
