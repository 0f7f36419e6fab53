"""Writes recording.csv, a made-up stand-in for a file of your own: a minute of 120/80 mmHg at 75 bpm, in kPa."""

import numpy as np

times = np.arange(60 * 250) / 250
phase = times * 1.25 % 1 / 0.12
kilopascals = (80 + 40 * phase**2 * np.exp(2 - 2 * phase)) * 0.133322
# The recorder loses two seconds.
kept = (times < 30) | (times >= 32)
rows = np.column_stack([times, kilopascals])[kept]
np.savetxt("recording.csv", rows, fmt="%.3f", delimiter=",", header="Time (s),ABP (kPa)", comments="")
