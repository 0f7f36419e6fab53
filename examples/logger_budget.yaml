flowcore: 1
doc: The battery and card for a day with the pressure logger, from Table I of Roux et al.
nodes:
  budget:
    type: logger_budget
    phases: [[95 mA, 30 min], [82 mA, 30 min], [80 mA, 10 min], [68 mA, 24 h]]
    usable: 52 %
    recording: 24 h
    rate: 1 kHz
outputs:
  budget:
