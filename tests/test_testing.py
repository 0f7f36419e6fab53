"""The conformance check must pass a sound node, and fail each kind of unsound one."""

import numpy as np
import pytest

import flowcore
from flowcore.testing import check_node


class Difference(flowcore.Node):
    settling = 0.01

    def start(self):
        return np.full((1, 2), np.nan)

    def process(self, block):
        joined = np.vstack([self.state, block])
        self.state = joined[-1:]
        return np.diff(joined, axis=0)


class DependsOnBlocks(flowcore.Node):
    def process(self, block):
        return block - block[:1]


class HidesItsState(Difference):
    last = np.full((1, 2), np.nan)

    def process(self, block):
        joined = np.vstack([self.last, block])
        self.last = joined[-1:]
        return np.diff(joined, axis=0)


class PoisonedByGaps(flowcore.Node):
    def start(self):
        return np.zeros((1, 2))

    def process(self, block):
        highest = np.maximum.accumulate(np.vstack([self.state, block]))
        self.state = highest[-1:]
        return highest[1:]


class InventsReadings(flowcore.Node):
    def process(self, block):
        return np.nan_to_num(block)


class WritesToItsInput(flowcore.Node):
    def process(self, block):
        block *= 2
        return block


class NeedsASample(Difference):
    def process(self, block):
        return super().process(block) + 0 * np.nan_to_num(block[0])


class KeepsAnObject(Difference):
    def save(self):
        return {"lock": object()}


class Silent(flowcore.Node):
    def process(self, block):
        return block * np.nan


class Late(flowcore.Node):
    outputs = {"out": flowcore.Output("events")}

    def setup(self, signal):
        return flowcore.EventSpec({})

    def start(self):
        return 0

    def process(self, block):
        indices = np.arange(self.state, self.state + len(block))
        self.state += len(block)
        return flowcore.Events(indices[indices % 100 == 0] / 500 - 1)


def test_a_sound_node_passes_and_an_understated_settling_time_does_not():
    check_node(Difference)
    with pytest.raises(AssertionError, match="has not recovered"):
        check_node(type("Hasty", (Difference,), {"settling": -0.01}))


@pytest.mark.parametrize(
    ("node", "complaint"),
    [
        (DependsOnBlocks, "split into blocks"),
        (HidesItsState, "takes over the state"),
        (PoisonedByGaps, "has not recovered"),
        (InventsReadings, "hides a gap"),
        (WritesToItsInput, "read-only"),
        (NeedsASample, "size 0"),
        (KeepsAnObject, "state holds a object"),
        (Silent, "nothing to check"),
        (Late, "too late"),
    ],
)
def test_an_unsound_node_fails(node, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_node(node)
