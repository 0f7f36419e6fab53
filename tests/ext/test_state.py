"""A kernel's state is saved by name, and a state that does not fit is refused."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from flowcore import Spec
from flowcore._ext.dsp.fir import Polyphase
from flowcore._ext.dsp.hum import HumCanceller
from flowcore._ext.dsp.windows import Moving
from flowcore._ext.ecg.qrs import QrsDetector
from flowcore._ext.motion.orientation import Joint
from flowcore._ext.pulse.pulses import PulseDetector
from flowcore._ext.pulse.transit import TransitTimer
from flowcore.core.codec import pack, unpack
from flowcore.core.migrations import migrate
from flowcore.graph.registry import node_class

ROOT = Path(__file__).parents[2]
RATE = 125
KERNELS = {
    "qrs": lambda: QrsDetector(RATE),
    "pulses": lambda: PulseDetector(RATE, landmarks=True),
    "transit": lambda: TransitTimer(RATE, [0, 0], 0.2, False),
    "moving": lambda: Moving("mean", 4, 1),
    "polyphase": lambda: Polyphase([1, 2, 3], 1, 2, 3),
}


def replaced(state, path, value):
    name, _, rest = path.partition(".")
    return state | {name: replaced(state[name], rest, value) if rest else value}


def rough_beats(seconds, seed):
    random = np.random.default_rng(seed)
    since = np.arange(seconds * RATE) / RATE % random.uniform(0.3, 1.2) / 0.03
    wave = since**2 * np.exp(-since) + random.normal(0, random.choice([0.002, 0.1, 5]), len(since))
    wave[random.integers(len(wave)) :][:40] = np.nan
    return wave[:, None]


def test_fields_are_saved_under_their_names():
    moving = Moving("mean", 4, 2)
    moving([[1, 10], [2, 20], [4, np.nan]])
    assert_equal(moving.save()["heads"], {"count": [3, 0], "level": [7, 30], "spread": [0, 0]})
    zero = {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0}
    assert Joint(100, 0, [0, 0, 0], 0).save() == {
        "pose": {"zero": zero, "turn": 0.0, "steps": 0.0, "missed": 0.0, "is_zeroed": 0.0}
    }
    detector = QrsDetector(RATE)
    detector(np.zeros((300, 1)))
    saved = detector.save()
    assert (saved["scan"]["taken"], saved["record"]["context"]["interval"]) == (300, 0.8)
    assert saved["record"]["entries"]["burst"]["peaks"]["contour"].shape == (32, 4, 24)


def test_the_order_of_fields_and_the_width_and_byte_order_of_numbers_do_not_matter():
    def elsewhere(state):
        if isinstance(state, dict):
            return {name: elsewhere(state[name]) for name in reversed(state)}
        return np.asarray(state).astype(">f8")

    wave, first, second = rough_beats(20, 1), PulseDetector(RATE), PulseDetector(RATE)
    first(wave[:1200])
    second.restore(elsewhere(first.save()))
    assert_equal(second.save(), first.save())
    assert_array_equal(second(wave[1200:]), first(wave[1200:]))


@pytest.mark.parametrize("name", ["qrs", "pulses", "moving", "polyphase"])
@pytest.mark.parametrize("seed", range(6))
def test_every_state_that_a_kernel_reaches_resumes(name, seed):
    wave, kernel, parts = rough_beats(30, seed), KERNELS[name](), []
    for block in np.split(wave, np.sort(np.random.default_rng(seed).integers(len(wave), size=25))):
        parts.append(kernel(block))
        saved, kernel = unpack(pack(kernel.save())), KERNELS[name]()
        kernel.restore(saved)
    assert_array_equal(np.concatenate(parts), KERNELS[name]()(wave))


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("qrs", "scan", np.zeros(64, np.uint8)),
        ("qrs", "scan", {"taken": 0}),
        ("qrs", "scan.unknown", 0),
        ("qrs", "scan.zero", "0"),
        ("qrs", "scan.zero", None),
        ("qrs", "scan.zero", 1j),
        ("qrs", "scan.zero", {}),
        ("qrs", "scan.crest", 0.5),
        ("qrs", "scan.crest", np.nan),
        ("qrs", "scan.running", 2**40),
        ("qrs", "record.spans", np.zeros(9)),
        ("qrs", "record.spans", 0.0),
        ("qrs", "record.spans", [[0], [0, 0]]),
        ("qrs", "scan.filled", 10**6),
        ("qrs", "scan.worked", -8),
        ("qrs", "record.taken", 33),
        ("qrs", "record.beats", -1),
        ("qrs", "record.intervals", -1),
        ("qrs", "record.context.shapes.usual", 8),
        ("qrs", "record.entries.match.shape", np.full(32, -1)),
        ("qrs", "record.entries.match.peak", np.full(32, 4)),
        ("qrs", "record.entries.burst.earliest", np.full(32, 1e6)),
        ("qrs", "record.last.burst.peak_count", 5),
        ("pulses", "search.found", 65),
        ("pulses", "search.decided", -1),
        ("pulses", "search.cycle.foot", np.nan),
        ("pulses", "record.taken", 129),
        ("pulses", "record.reported", -1),
        ("pulses", "record.has_model", 1),
        ("pulses", "record.model.points", 37),
        ("transit", "record.queues.added", [0, 257]),
        ("transit", "record.queues.removed", [-1, 0]),
        ("transit", "record.queues.beats.time", np.full((2, 256), np.nan)),
        ("moving", "heads.count", [4]),
        ("moving", "heads.count", [3.5]),
        ("moving", "heads.count", [np.nan]),
        ("polyphase", "next_output", [-1]),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_changes_nothing(name, path, value):
    kernel = KERNELS[name]()
    fresh = kernel.save()
    if name != "transit":
        kernel(rough_beats(3, 0))
    before = kernel.save()
    with pytest.raises(ValueError):
        kernel.restore(replaced(fresh, path, value))
    assert_equal(kernel.save(), before)


@pytest.mark.parametrize("saved", [None, [], b"heads", {}, {"heads": {}}])
def test_a_state_of_another_kind_is_refused(saved):
    with pytest.raises(ValueError, match="does not fit Moving"):
        KERNELS["moving"]().restore(saved)


def test_version_1_is_read_wherever_a_subclass_has_put_it():
    node = node_class("remove_hum")()
    raw = {"tones": np.arange(30.0).reshape(2, 3, 5), "outputs": np.arange(6.0).reshape(2, 3)}
    state, forgotten = migrate(node, {}, {"own": 1, "kernels": [raw]})
    assert (state["own"], forgotten) == (1, [])
    kernel = HumCanceller([50, 100, 150], 1000, 2)
    kernel.restore(state["kernels"][0])
    assert_equal(kernel.save()["outputs"], {"power": [0, 3], "slow_power": [1, 4], "age": [2, 5]})
    assert_array_equal(kernel.save()["tones"]["doubt"], [[2, 7, 12], [17, 22, 27]])


@pytest.mark.parametrize("size", [0, 63, 128])
def test_version_1_of_another_size_is_refused(size):
    with pytest.raises(ValueError):
        migrate(node_class("joint_angle")(), {}, {"pose": np.zeros(size)})


def test_an_integrator_continues_from_its_earliest_layout():
    node = node_class("integrator")()
    node.setup(Spec(2), None)
    node.state = node.start()
    node.restore(migrate(node, {}, {"totals": np.array([5.0]), "was_high": np.zeros(1, np.uint8)})[0])
    assert node.process(np.ones((3, 1)), None)[:, 0].tolist() == [5.5, 6, 6.5]


def test_every_struct_that_a_kernel_keeps_has_its_own_dtype():
    """A struct of doubles that is kept as an array of doubles shows in no saved state."""
    sources = [path.read_text("utf-8") for kind in ("*.pyx", "*.pxi") for path in (ROOT / "ext").rglob(kind)]
    kept = [(source, *each) for source in sources for each in re.findall(r"<([A-Z]\w+)\*>self\.keep\((.*)", source)]
    assert kept
    for source, struct, arguments in kept:
        assert f"{struct.upper()} = struct_dtype(sizeof({struct}), lambda raw: (<{struct}*>" in source
        assert arguments.endswith(f", {struct.upper()}))")
