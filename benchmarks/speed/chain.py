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


def carrying(function, *coefficients, state):
    """Return a scipy filter as one would stream it."""

    def step(block):
        nonlocal state
        block, state = function(*coefficients, block, axis=0, zi=state)
        return block

    return step


def scipy_stages():
    return [
        lambda block: FACTOR * block,
        carrying(signal.sosfilt, SOS, state=np.zeros((len(SOS), 2, CHANNELS))),
        carrying(signal.lfilter, TAPS, 1.0, state=np.zeros((len(TAPS) - 1, CHANNELS))),
        carrying(signal.lfilter, [1 / RATE_HZ], [1, -RETAIN], state=np.zeros((1, CHANNELS))),
    ]


def scipy_loop(blocks):
    stages = scipy_stages()
    for block in blocks:
        for stage in stages:
            block = stage(block)
        yield block
