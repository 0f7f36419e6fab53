"""The base of nodes that are one compiled kernel, which the schedule runs without returning to Python."""

from ..kernel import Kernel
from .node import Node
from .streams import Samples


class KernelNode(Node):
    """`start` returns the kernel, made from what `setup` worked out. All inputs are signals of one rate."""

    state: Kernel

    def process(self, *blocks: Samples | None) -> Samples:
        return self.state(*(block for block in blocks if block is not None))

    def retune(self) -> None:
        saved = self.state.save()
        self.state = self.start()
        self.state.restore(saved)
