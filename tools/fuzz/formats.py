"""The fuzzer's targets for the readers of recordings."""

import io
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import numpy as np
from target import Target

from flowcore import Events, InputError, Signal, formats

SIGNAL = Signal(np.insert(np.sin(np.arange(80.0)), [20, 20], np.nan).reshape(-1, 2), 20, "mV", ["a", "b"])
EVENTS = Events([0.5, 1.25, 3.0], sbp_mmHg=[120.0, 121.5, 119.0], label=["N", "a, b", "V"])
MOST_BLOCKS = 50


def written(name, block):
    with closing(formats.open_writer(Path(name), block.spec, overwrite=True)) as writer:
        writer.write(block)
    return Path(name).read_bytes()


def tables():
    clock = "Time;Puls [bpm];Notiz\n" + "".join(f'31.12.2023 23:59:{50 + n},5;6{n},5;"a"\n' for n in range(9))
    stamped = "# rate: 2 Hz\nstamp\tecg (mV)\n" + "".join(f"2024-02-29T10:00:0{n}Z\t{n}e-1\n" for n in range(9))
    return [written("x.csv", SIGNAL), written("x.csv", EVENTS), clock.encode("utf-16"), stamped.encode()]


def arrays():
    one, several = io.BytesIO(), io.BytesIO()
    np.save(one, SIGNAL.values)
    np.savez(several, time_s=SIGNAL.time_s, ecg=SIGNAL.values[:, 0])
    return [one.getvalue(), several.getvalue()]


def sounds():
    import wave

    with wave.open(file := io.BytesIO(), "wb") as sound:
        sound.setparams((2, 2, 100, 0, "NONE", ""))
        sound.writeframes(bytes(range(200)))
    return [file.getvalue()]


class FileTarget(Target):
    """A target that opens the file `name` in each way, and reads its first blocks."""

    def __init__(self, name, seeds):
        self.path, self.seeds = Path(name), seeds

    def run(self, data):
        self.path.write_bytes(data)
        with suppress(InputError):
            formats.list_contents(self.path)
        for opener, hints in (
            (formats.open_signal, {}),
            (formats.open_signal, {"rate": 20}),
            (formats.open_events, {}),
        ):
            with suppress(InputError), opener(self.path, **hints) as reader:
                list(islice(reader, MOST_BLOCKS))


def targets():
    return {
        "table": FileTarget("x.csv", tables),
        "wfdb": FileTarget("x.hea", lambda: [written("x.hea", SIGNAL)]),
        "annotations": FileTarget("x.atr", lambda: [b"\x12\x04\x03\xfc(N\0\0\x00\xec\0\0\x10\x27\x20\x14\x01\xf8\0\0"]),
        "edf": FileTarget("x.edf", lambda: [written("x.edf", SIGNAL), written("x.bdf", SIGNAL)]),
        "numpy": FileTarget("x.npy", arrays),
        "wav": FileTarget("x.wav", sounds),
        "parquet": FileTarget("x.parquet", lambda: [written("x.parquet", SIGNAL), written("x.parquet", EVENTS)]),
    }
