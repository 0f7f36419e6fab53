"""Cuts a stream into frames that do not overlap, for nodes that give an event for each."""

from dataclasses import dataclass

import numpy as np

from flowcore import Spec
from flowcore.authoring import Samples


@dataclass
class Frames:
    """A node's state, which holds how many frames are done and the samples of the next so far."""

    done: int
    partial: Samples

    def cut(self, block: Samples, length: int, signal: Spec) -> tuple[Samples, Samples]:
        """Return the frames that a block completes, as (frames, length, channels), and the time of each one's end."""
        samples = np.concatenate([self.partial, block])
        count = len(samples) // length
        ends = (self.done + 1 + np.arange(count)) * length
        self.done, self.partial = self.done + count, samples[count * length :]
        frames = samples[: count * length].reshape(count, length, signal.channels)
        return frames, signal.start + ends / signal.rate - signal.lag
