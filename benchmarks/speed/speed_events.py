"""Each node for events, pushed in blocks through the engine beside pandas on the whole table, and its peak memory."""

import tracemalloc
from functools import partial
from statistics import median

import numpy as np
import pandas as pd
from timing import cpu_seconds, in_turn, row

import flowcore
from flowcore import Events, Input, Node

BLOCK = 4096
EVENTS = 64 * BLOCK
ROUNDS = 5
LEAST_MILLIONS = 1
MOST_GROWTH = 1.2
BOTH = {"in": "a", "with": "b"}


class Discard(Node):
    """Take a stream and keep none of it."""

    inputs = {"in": Input("any")}
    outputs = {}

    def process(self, block):
        pass


def beats(count, seed):
    random = np.random.default_rng(seed)
    intervals = random.normal(800, 30, count)
    pressures = {"sbp_mmHg": random.normal(120, 10, count), "dbp_mmHg": random.normal(80, 5, count)}
    return Events(np.cumsum(intervals) / 1000, rr_ms=intervals, **pressures)


def as_of(direction):
    return lambda a, b: pd.merge_asof(a, b, on="time_s", direction=direction)


def each_second(a):
    return pd.DataFrame({"time_s": np.arange(0.0, a["time_s"].iloc[-1])})


def rolling(statistic, window, a, b):
    pressures = a["sbp_mmHg"].set_axis((1e6 * a["time_s"].to_numpy()).astype("datetime64[us]"))
    return pressures.rolling(window).agg(statistic)


def lasting_runs(a, b):
    is_low = a["sbp_mmHg"] < 115
    is_active = is_low & (a["time_s"] - a["time_s"].where(is_low & ~is_low.shift(fill_value=False)).ffill() >= 3)
    return a[is_active != is_active.shift(fill_value=False)]


#: Each has the node's type, its ports and its parameters, and the same job in pandas.
CASES = {
    "`compute`": (
        "compute",
        "a",
        {"fields": {"map_mmHg": "dbp_mmHg + (sbp_mmHg - dbp_mmHg) / 3"}},
        lambda a, b: a.assign(map_mmHg=a["dbp_mmHg"] + (a["sbp_mmHg"] - a["dbp_mmHg"]) / 3),
    ),
    "`keep`": (
        "keep",
        "a",
        {"condition": "sbp_mmHg > 110 and rr_ms < 830"},
        lambda a, b: a[(a["sbp_mmHg"] > 110) & (a["rr_ms"] < 830)],
    ),
    "`aggregate`, each minute": (
        "aggregate",
        "a",
        {"every": "60 s", "fields": {"sbp_mmHg": "mean(sbp_mmHg)", "beats": "count()"}},
        lambda a, b: a.groupby(a["time_s"] // 60)["sbp_mmHg"].agg(["mean", "size"]),
    ),
    **{
        f"`aggregate`, sliding {statistic} of {name}": (
            "aggregate",
            "a",
            {"window": name, "fields": {"sbp_mmHg": f"{statistic}(sbp_mmHg)"}},
            partial(rolling, statistic, window),
        )
        for statistic, name, window in [
            ("mean", "5 min", "300s"),
            ("median", "9 beats", 9),
            ("median", "5 min", "300s"),
        ]
    },
    "`alarm`": ("alarm", "a", {"when": "sbp_mmHg < 115", "lasting": "3 s"}, lasting_runs),
    "`join`, nearest": ("join", BOTH, {}, as_of("nearest")),
    "`join`, latest": ("join", BOTH, {"match": "latest"}, as_of("backward")),
    "`join`, next": ("join", BOTH, {"match": "next"}, as_of("forward")),
    "`merge`": ("merge", ["a", "b"], {}, lambda a, b: pd.concat([a, b]).sort_values("time_s", kind="stable")),
    "`delay`": ("delay", "a", {"time": 1}, lambda a, b: a.assign(time_s=a["time_s"] + 1)),
    "`hold` at 1 Hz": (
        "hold",
        "a",
        {"field": "rr_ms", "rate": 1},
        lambda a, b: pd.merge_asof(each_second(a), a[["time_s", "rr_ms"]], on="time_s"),
    ),
    "`interpolate` at 1 Hz": (
        "interpolate",
        "a",
        {"field": "rr_ms", "rate": 1},
        lambda a, b: each_second(a).assign(rr_ms=lambda grid: np.interp(grid["time_s"], a["time_s"], a["rr_ms"])),
    ),
    "`hrv`, beside a sliding SD alone": ("hrv", "a", {}, partial(rolling, "std", "300s")),
}


def graph_of(kind, ports, parameters):
    graph = flowcore.Graph()
    for name in ("a",) if ports == "a" else ("a", "b"):
        graph.input(name)
    graph.add("end", Discard, graph.add("y", kind, ports, **parameters))
    return graph


def in_blocks(events):
    for first in range(0, len(events), BLOCK):
        yield Events.of({name: column[first : first + BLOCK] for name, column in events.columns.items()})


def push_all(graph, inputs):
    with graph.open(**{name: events.spec for name, events in inputs.items()}) as live:
        for blocks in zip(*map(in_blocks, inputs.values()), strict=True):
            live.push(**dict(zip(inputs, blocks, strict=True)))


def millions_a_second(work):
    """Only the events of the first input count."""
    return EVENTS / cpu_seconds(work) / 1e6


def peak_megabytes(graph, inputs):
    """Return the most memory that a run takes beyond its inputs."""
    tracemalloc.start()
    try:
        graph.run(**inputs)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def rows():
    short, long = ({"a": beats(count, 0), "b": beats(count, 1)} for count in (EVENTS, 10 * EVENTS))
    frames = [events.to_pandas() for events in short.values()]
    table = [
        f"\n| Node | Million events a second (≥ {LEAST_MILLIONS}) | Peak MB, {EVENTS:,} events | Ten times as many |",
        "|---|---|---|---|",
    ]
    for work, (kind, ports, parameters, peer) in CASES.items():
        graph, names = graph_of(kind, ports, parameters), ["a"] if ports == "a" else ["a", "b"]
        few, many = ({name: inputs[name] for name in names} for inputs in (short, long))
        runners = {"ours": partial(push_all, graph, few), "pandas": partial(peer, *frames)}
        speeds = in_turn({name: partial(millions_a_second, runner) for name, runner in runners.items()}, ROUNDS)
        ours = speeds.pop("ours")
        row(f"{work}, blocks of {BLOCK}", ours, speeds, "M events/s")
        small, large = peak_megabytes(graph, few), peak_megabytes(graph, many)
        speed = f"{median(ours):.3g}" + (", missed" if median(ours) < LEAST_MILLIONS else "")
        growth = f"{large:.1f}" + (", missed" if large > MOST_GROWTH * small else "")
        table.append(f"| {work} | {speed} | {small:.1f} | {growth} |")
    print("\n".join(table))
