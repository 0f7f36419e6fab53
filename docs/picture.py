"""Draw the manual's picture of the piezo graph, from a run on its emulated probe."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import flowcore

graph = flowcore.Graph()
graph.output(graph.add("probe", "piezo_probe"))
graph.add("piezo", "piezo", "probe")
graph.output("waveform", "piezo.waveform")
graph.output("beats", "piezo.beats")
out = graph.run()
waveform, beats = out["waveform"], out["beats"]

figure = Figure(figsize=(9, 3.8), layout="constrained")
top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
top.plot(out["probe"].time_s, out["probe"].values, color="0.3", linewidth=1)
top.set(ylabel="probe (V)", title="flowcore run piezo, on its simulated patient")
bottom.plot(waveform.time_s, waveform.values, linewidth=1.3)
marks = {"foot": 0, **{name: beats[f"{name}_ms"] / 1000 for name in ("reflection", "peak", "notch", "dicrotic")}}
for number, (name, after) in enumerate(marks.items(), 1):
    times = beats["time_s"] + after
    heights = np.interp(times, waveform.time_s, waveform.values[:, 0])
    bottom.plot(times, heights, "o", color=f"C{number}", markersize=5, label=name)
bottom.set(xlim=(12, 16), ylim=(-0.015, 0.09), xlabel="time (s)", ylabel="waveform (V·s)")
figure.legend(loc="outside right center", frameon=False)
for axes in (top, bottom):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_name("piezo.png"), dpi=100, metadata={"Software": None})
