"""The reference chain: 2 channels, gain → 4 biquads → 127-tap FIR → leaky integrator."""

import numpy as np
from scipy import signal

RATE_HZ = 1000
CHANNELS = 2
FACTOR = 1.5
SOS = signal.butter(8, 100, fs=RATE_HZ, output="sos")
TAPS = signal.firwin(127, 40, fs=RATE_HZ)
LEAK_S = 0.5
RETAIN = float(np.exp(-1 / (RATE_HZ * LEAK_S)))


def graph():
    import flowcore

    chain = flowcore.Graph("chain")
    chain.input("x")
    chain.add("gain", "gain", "x", factor=FACTOR)
    chain.add("biquads", "iir", "gain", sos=SOS)
    chain.add("fir", "fir", "biquads", taps=TAPS)
    chain.add("y", "integrator", "fir", leak=LEAK_S)
    chain.output("y")
    return chain


def scipy_loop(blocks):
    """The same chain as one would stream it with scipy, carrying each filter's state."""
    sections = np.zeros((len(SOS), 2, CHANNELS))
    history = np.zeros((len(TAPS) - 1, CHANNELS))
    total = np.zeros((1, CHANNELS))
    for block in blocks:
        block, sections = signal.sosfilt(SOS, FACTOR * block, axis=0, zi=sections)
        block, history = signal.lfilter(TAPS, 1.0, block, axis=0, zi=history)
        block, total = signal.lfilter([1 / RATE_HZ], [1, -RETAIN], block, axis=0, zi=total)
        yield block
