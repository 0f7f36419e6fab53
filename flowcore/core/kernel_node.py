"""The base of nodes that are one compiled kernel, which the schedule runs without returning to Python."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..kernel import Kernel
from .errors import FlowcoreError
from .node import Node
from .streams import Samples, Spec, StreamSpec


class KernelNode(Node):
    """A node whose `start` returns a Kernel, made from what `setup` worked out.

    Its inputs are signals of one rate, and it has one output. The engine runs the kernel in place of `process`.
    Only if the output is events is there no kernel: then `process` does the work, as in any other node.
    """

    state: Kernel
    #: If the node itself can make samples missing, why. They are then listed as gaps, but for `inherited_gaps`.
    gap_reason = ""

    def inherited_gaps(self, *blocks: Samples) -> NDArray[np.bool_]:
        """Tell where the output for these blocks is missing because an input is.

        A node that holds samples back must override it, and is asked about what `finish` gives with empty blocks.
        """
        return np.isnan(blocks[0])

    def process(self, *blocks: Samples | None) -> Samples:
        return self.state(*(block for block in blocks if block is not None))

    def retune(self) -> None:
        """Make a new kernel, and hand it the old one's state."""
        saved = self.state.save()
        self.state = self.start()
        self.state.restore(saved)


def kernel_of(node: KernelNode, inputs: Sequence[StreamSpec], outputs: Sequence[StreamSpec]) -> Kernel | None:
    """Return a started node's kernel, or None if it gives events. `inputs` leaves out ports that are not connected."""
    if len(outputs) != 1:
        raise FlowcoreError(f"a KernelNode has one output, not {len(outputs)}; call the kernel from a plain Node")
    if not isinstance(outputs[0], Spec):
        return None
    kernel: object = node.state
    if not isinstance(kernel, Kernel):
        raise FlowcoreError(f"`start` returned {type(kernel).__name__}; return a flowcore.kernel.Kernel")
    widths = tuple(spec.channels for spec in inputs if isinstance(spec, Spec))
    if node.mixed_rates or len(widths) < len(inputs):
        raise FlowcoreError("a KernelNode takes only signals of one rate; call the kernel from a plain Node")
    if not kernel.channels:
        raise FlowcoreError(f"{type(kernel).__name__} has no channels; call super().__init__(widths, channels) in it")
    if (kernel.widths, kernel.channels) != (widths, outputs[0].channels):
        raise FlowcoreError(
            f"its kernel takes {list(kernel.widths)} channels and gives {kernel.channels}, but its inputs have "
            f"{list(widths)} and its output {outputs[0].channels}; make the kernel from the specs that `setup` gets"
        )
    return kernel
