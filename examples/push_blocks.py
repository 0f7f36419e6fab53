"""Build a graph in Python, feed it block by block, and change a parameter on the way."""

import numpy as np

import flowcore

graph = flowcore.Graph()
graph.input("ecg")
graph.add("clean", "notch", "ecg", frequency="60 Hz")
graph.add("level", "moving", "clean", statistic="rms", window="0.2 s")
graph.output("level")

hum = np.sin(2 * np.pi * 50 * np.arange(3200) / 1000)
with graph.open(ecg=flowcore.Spec(rate=1000, channels=1, unit="mV")) as live:
    for mains in ("60 Hz", "50 Hz"):
        live.set("clean.frequency", mains)
        for block in hum.reshape(-1, 32):
            level = live.push(ecg=block)["level"]
        print(f"notch at {mains}: {level.values[-1, 0]:.1f} {level.unit} left")
print("changed at sample", live.record["changes"][-1]["sample"])
