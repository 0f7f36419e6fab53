"""Run two graphs side by side in the background, with callbacks. Both use simulated devices."""

import flowcore

rates, pressures = [], []
probe = flowcore.load("piezo").start(on={"beats": lambda beats: rates.extend(beats["hr_bpm"])})
line = flowcore.load("arterial").start(on={"beats": lambda beats: pressures.extend(beats["sbp_mmHg"])})
with probe, line:
    probe.wait()
    line.wait()
print(f"simulated: {sum(rates) / len(rates):.0f} bpm, systolic {sum(pressures) / len(pressures):.0f} mmHg")
