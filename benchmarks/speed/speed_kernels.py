"""Single nodes, fed by `push`, beside the best that scipy and numpy offer and beside the core's peak."""

import ctypes
import subprocess
import tempfile
import time
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path

import chain
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal
from timing import cpu_seconds, in_blocks, in_turn, row, speed

import flowcore

RATE_HZ = 1000
BLOCK = 4096
ECG = Path(__file__).resolve().parents[3] / "shared" / "data" / "ecg" / "101.hea"


def noise(channels, values=1 << 17):
    return np.random.default_rng(0).standard_normal((values // channels, channels))


def series(kind, count=1, **parameters):
    graph = flowcore.Graph()
    last = graph.input("x")
    for number in range(count):
        last = graph.add(f"node{number}", kind, last, **parameters)
    graph.output("y", last)
    return graph


def stepping(graph, channels):
    push = graph.open(x=flowcore.Spec(RATE_HZ, channels)).push
    return lambda block: push(x=block)["y"].values


def streamed(make_step, values, block=BLOCK, passes=8):
    """The input is small and passed over again, so that it comes from the cache as a live block would."""
    blocks, step = in_blocks(values, block), make_step()
    return passes * speed(lambda: deque(map(step, blocks * passes), maxlen=0), values)


def compare(work, graph, peers, values, target, block=BLOCK, skipped=0, passes=8):
    """Each peer makes a function from block to block, and must give flowcore's result after `skipped` samples."""
    makers = {"flowcore": partial(stepping, graph, values.shape[1]), **peers}
    results = [np.concatenate(list(map(make(), in_blocks(values, block)[:3]))) for make in makers.values()]
    for result in results[1:]:
        np.testing.assert_allclose(results[0][skipped:], result[skipped:], atol=1e-9)
    speeds = in_turn({name: partial(streamed, make, values, block, passes) for name, make in makers.items()})
    row(work, speeds.pop("flowcore"), speeds, "M/s", target)


def direct_fir(folder):
    library = folder / "fma_peak.so"
    flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, Path(__file__).with_name("fma_peak.c"), "-o", library], check=True)
    multiply_add = ctypes.CDLL(str(library)).multiply_add
    multiply_add.argtypes, multiply_add.restype = [ctypes.c_long, ctypes.c_double], ctypes.c_double

    def peak():
        began = time.process_time()
        return multiply_add(5_000_000, 0.5) / (time.process_time() - began) / 1e9

    # Taps without symmetry, so that every product must be made.
    ours = partial(stepping, series("fir", taps=noise(1, 127)[:, 0]), 1)
    speeds = in_turn({"ours": lambda: streamed(ours, noise(1), passes=32) * 127 / 1e3, "the core's peak": peak})
    row("Direct FIR, 127 taps", speeds.pop("ours"), speeds, "G FMA/s", 0.7)


def with_history(convolve, taps):
    history = np.zeros(len(taps) - 1)

    def step(block):
        nonlocal history
        joined = np.concatenate([history, block[:, 0]])
        history = joined[len(block) :]
        return convolve(joined)[:, None]

    return step


def long_fir(block):
    taps, size = signal.firwin(1023, 0.1), 8192
    spectrum, hop = fft.rfft(taps, size), size - len(taps) + 1

    def overlap_save(joined):
        count = len(joined) - len(taps) + 1
        frames = sliding_window_view(np.pad(joined, (0, -count % hop)), size)[::hop]
        return fft.irfft(fft.rfft(frames) * spectrum, size)[:, -hop:].ravel()[:count]

    ways = {
        "oaconvolve": lambda joined: signal.oaconvolve(joined, taps, "valid"),
        "fftconvolve": lambda joined: signal.fftconvolve(joined, taps, "valid"),
        "overlap-save on scipy.fft": overlap_save,
    }
    peers = {name: partial(with_history, way, taps) for name, way in ways.items()}
    graph = series("fir", taps=taps)
    compare(f"FIR, 1023 taps, block {block}", graph, peers, noise(1, 1 << 18), 1, block)


def recursive():
    peers = {"sosfilt": lambda: chain.carrying(signal.sosfilt, chain.SOS, state=np.zeros((4, 2, 8)))}
    compare("4 biquads, 8 channels", series("iir", sos=chain.SOS), peers, noise(8), 5)
    b, a = [1 / RATE_HZ, 0, 0], [1, -chain.RETAIN, 0]
    for channels in (1, 8):
        peers = {
            "lfilter": partial(chain.carrying, signal.lfilter, b[:1], a[:2], state=np.zeros((1, channels))),
            "sosfilt": partial(chain.carrying, signal.sosfilt, np.array([b + a]), state=np.zeros((1, 2, channels))),
        }
        graph = series("integrator", leak=chain.LEAK_S)
        compare(f"Leaky integrator, {channels} ch", graph, peers, noise(channels), 5)


def autocorrelation(length=64):
    def centred(block):
        frames = block.reshape(-1, length)
        return frames - frames.mean(axis=1, keepdims=True)

    def by_fft(block):
        spectrum = fft.rfft(centred(block), 2 * length)
        return fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, :length] / length

    def by_correlate(block):
        return np.array([np.correlate(each, each, "full")[length - 1 :] for each in centred(block)]) / length

    def by_einsum(block):
        frames = centred(block)
        shifted = sliding_window_view(np.pad(frames, ((0, 0), (0, length - 1))), length, axis=1)
        return np.einsum("fkn,fn->fk", shifted, frames) / length

    peers = {"scipy.fft": lambda: by_fft, "np.correlate": lambda: by_correlate, "np.einsum": lambda: by_einsum}
    compare("Autocorrelation, frames of 64", series("autocorrelation", frame=length / RATE_HZ), peers, noise(1), 5)


def moving_median(length, name, values):
    # Neither peer keeps state, so each is given the samples before the block too.
    ways = {"scipy.ndimage": lambda joined: ndimage.median_filter(joined, length)[length // 2 : -(length // 2)]}
    with suppress(ImportError):
        from bottleneck import move_median

        ways["bottleneck"] = lambda joined: move_median(joined, length)[length - 1 :]
    peers = {peer: partial(with_history, way, range(length)) for peer, way in ways.items()}
    graph = series("moving", statistic="median", window=f"{length} samples")
    compare(f"Moving median of {length}, {name}", graph, peers, values, 1, skipped=length, passes=1)


def moving_medians():
    """The peers' heaps run at another speed on a smooth signal with ties, so a recording is timed too."""
    inputs = {"noise": noise(1)}
    if ECG.exists():
        inputs["ECG"] = np.ascontiguousarray(flowcore.read(ECG).values[: 1 << 17, :1])
    for name, values in inputs.items():
        for length in (5, 51, 251, 2001):
            moving_median(length, name, values)


def gains():
    values = noise(1, 1 << 20)
    graph, whole = series("gain", 10, factor=1.01), flowcore.Signal(values, RATE_HZ)
    calls, block, out = 10 * len(values) // 32, values[:32, 0].copy(), np.empty(32)

    def numpy_calls(multiply=np.multiply):
        for _ in range(calls):
            multiply(block, 1.01, out=out)

    def pushes(blocks):
        with graph.open(x=whole.spec) as live:
            for each in blocks:
                live.push(x=each)

    works = {"run": lambda: graph.run(x=whole, block=32), "push": partial(pushes, in_blocks(values, 32))}
    works["np.multiply(out=)"] = numpy_calls
    costs = in_turn({name: lambda work=work: cpu_seconds(work) / calls * 1e9 for name, work in works.items()})
    for way, ours in [(way, costs.pop(way)) for way in ("run", "push")]:
        row(f"Ten gains, block 32, `{way}`: a node's share", ours, costs, "ns", at_most=0.25)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        direct_fir(Path(folder))
    long_fir(4096)
    long_fir(65536)
    recursive()
    autocorrelation()
    moving_medians()
    gains()
