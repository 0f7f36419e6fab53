"""Two nodes of one's own: one without state and one with. A graph file beside this names `own_nodes:Clip`."""

import numpy as np

import flowcore
from flowcore.testing import check_node


class Clip(flowcore.Node):
    """Keep a signal between -limit and limit."""

    limit: float = flowcore.param("The largest size.", default=100, above=0, live=True)

    def process(self, block):
        return np.clip(block, -self.limit, self.limit)


class Slope(flowcore.Node):
    """The change from one sample to the next, per second."""

    def setup(self, signal):
        self.signal = signal
        self.settling = 1 / signal.rate
        return signal.replace(unit=[unit and f"{unit}/s" for unit in signal.units])

    def start(self):
        return np.full((1, self.signal.channels), np.nan)

    def process(self, block):
        joined = np.vstack([self.state, block])
        self.state = joined[-1:]
        return np.diff(joined, axis=0) * self.signal.rate


if __name__ == "__main__":
    check_node(Clip)
    check_node(Slope)

    graph = flowcore.Graph()
    graph.input("x")
    graph.add("clipped", Clip, "x", limit=2)
    graph.add("slope", Slope, "clipped")
    graph.output("slope")
    slope = graph.run(x=flowcore.Signal([0, 1, 5], rate=10, unit="V"))["slope"]
    print(slope.values[:, 0].tolist(), slope.unit)
