"""Run a shipped graph on an array."""

import numpy as np

import flowcore

times = np.arange(30 * 250) / 250
phase = times * 1.25 % 1 / 0.15
kilopascals = 10 + 6 * phase**2 * np.exp(2 - 2 * phase)

out = flowcore.load("arterial").run(pressure=flowcore.Signal(kilopascals, rate=250, unit="kPa"))
beats = out["beats"]
print(f"{np.median(beats['sbp_mmHg']):.0f}/{np.median(beats['dbp_mmHg']):.0f} mmHg")
print(f"{np.nanmedian(beats['hr_bpm']):.0f} bpm")
