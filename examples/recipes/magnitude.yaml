flowcore: 1
doc: The magnitude of an acceleration, and the mean by which it exceeds gravity (ENMO).
params:
  every: 5 s
inputs:
  acc: {from: wearer, unit: g, channels: 3}
nodes:
  wearer: {type: simulated_motion, course: crisis}
  size: {type: formula, in: acc, expression: "sqrt(sum(x^2))"}
  movement: {type: aggregate, in: size, every: $every, fields: {enmo_g: "mean(max(x - 1 g, 0))"}}
outputs:
  magnitude: size
  activity: movement
