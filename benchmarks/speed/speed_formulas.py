"""Formulas of eight operations, pushed through the engine in blocks, beside numpy and numexpr on the same blocks."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from timing import cpu_seconds, in_blocks, in_turn, row

import flowcore

BLOCK = 4096
SAMPLES = 256 * BLOCK


def arithmetic(a, b, c, one, two):
    np.multiply(a, b, one)
    one += 2.5
    np.subtract(c, a, two)
    two *= two
    one -= two
    one *= 0.5
    np.add(b, c, two)
    return one * two


def with_a_root(a, b, c, one, two):
    np.square(a, one)
    one += np.square(b, two)
    np.sqrt(one, one)
    one -= 1.5
    np.abs(c, two)
    two += 1
    return one / two


def with_an_exponential(a, b, c, one, two):
    np.square(a, one)
    one *= -0.5
    np.exp(one, one)
    one *= b
    np.subtract(c, 1, two)
    two *= 3
    one += two
    return one - a


#: Our text, numpy's best form, which reuses two buffers, and its usual one.
CASES = {
    "(a*b + 2.5 - (c - a)^2) * 0.5 * (b + c)": (
        arithmetic,
        lambda a, b, c: (a * b + 2.5 - (c - a) ** 2) * 0.5 * (b + c),
    ),
    "(sqrt(a^2 + b^2) - 1.5) / (abs(c) + 1)": (
        with_a_root,
        lambda a, b, c: (np.sqrt(a**2 + b**2) - 1.5) / (abs(c) + 1),
    ),
    "exp(a^2 * -0.5) * b + (c - 1) * 3 - a": (
        with_an_exponential,
        lambda a, b, c: np.exp(a**2 * -0.5) * b + (c - 1) * 3 - a,
    ),
}


def in_numexpr(text):
    import numexpr

    numexpr.set_num_threads(1)
    return numexpr.NumExpr(text.replace("^", "**"), [(name, np.float64) for name in "abc"])


def millions(work):
    return SAMPLES / cpu_seconds(work) / 1e6


def pushed(graph, blocks):
    with graph.open(**dict.fromkeys("abc", flowcore.Spec(1000))) as live:
        return millions(lambda: all(live.push(a=a, b=b, c=c) for a, b, c in blocks))


def looped(function, blocks, *buffers):
    return millions(lambda: all(function(a, b, c, *buffers) is not None for a, b, c in blocks))


def rows():
    signals = np.random.default_rng(0).standard_normal((3, SAMPLES))
    blocks = list(zip(*(in_blocks(each, BLOCK) for each in signals), strict=True))
    buffers = np.empty((2, BLOCK))
    for text, (in_place, plain) in CASES.items():
        graph = flowcore.Graph()
        graph.output(graph.add("y", "formula", {name: graph.input(name) for name in "abc"}, expression=text))
        peers = {"numpy in place": (in_place, buffers, 2), "plain numpy": (plain, (), 2)}
        if find_spec("numexpr"):
            peers["numexpr"] = in_numexpr(text), (), 1
        ours = graph.run({name: flowcore.Signal(each, 1000) for name, each in zip("abc", blocks[0], strict=True)})["y"]
        runners = {"ours": partial(pushed, graph, blocks)}
        for peer, (function, spare, _) in peers.items():
            np.testing.assert_allclose(ours.values[:, 0], function(*blocks[0], *spare), atol=1e-12)
            runners[peer] = partial(looped, function, blocks, *spare)
        speeds = in_turn(runners)
        for peer, (_, _, least) in peers.items():
            row(f"`{text}`", speeds["ours"], {peer: speeds[peer]}, "M/s", at_least=least)
