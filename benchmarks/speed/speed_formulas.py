"""Formulas of eight operations, pushed through the engine in blocks, beside numpy and numexpr on the same blocks."""

from functools import partial

import numexpr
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


def millions(work):
    return SAMPLES / cpu_seconds(work) / 1e6


def pushed(graph, blocks):
    with graph.open(**dict.fromkeys("abc", flowcore.Spec(1000))) as live:
        return millions(lambda: all(live.push(a=a, b=b, c=c) for a, b, c in blocks))


def looped(function, blocks, *buffers):
    return millions(lambda: all(function(a, b, c, *buffers) is not None for a, b, c in blocks))


def rows():
    numexpr.set_num_threads(1)
    signals = np.random.default_rng(0).standard_normal((3, SAMPLES))
    blocks = list(zip(*(in_blocks(each, BLOCK) for each in signals), strict=True))
    buffers = np.empty((2, BLOCK))
    for text, (in_place, plain) in CASES.items():
        graph = flowcore.Graph()
        graph.output(graph.add("y", "formula", {name: graph.input(name) for name in "abc"}, expression=text))
        in_numexpr = numexpr.NumExpr(text.replace("^", "**"), [(name, np.float64) for name in "abc"])
        ours = graph.run({name: flowcore.Signal(each, 1000) for name, each in zip("abc", blocks[0], strict=True)})["y"]
        for theirs in (in_place(*blocks[0], *buffers), plain(*blocks[0]), in_numexpr(*blocks[0])):
            np.testing.assert_allclose(ours.values[:, 0], theirs, atol=1e-12)
        speeds = in_turn(
            {
                "ours": partial(pushed, graph, blocks),
                "numexpr": partial(looped, in_numexpr, blocks),
                "numpy in place": partial(looped, in_place, blocks, *buffers),
                "plain numpy": partial(looped, plain, blocks),
            }
        )
        for peer, least in (("numexpr", 1), ("numpy in place", 2), ("plain numpy", 2)):
            row(f"`{text}`", speeds["ours"], {peer: speeds[peer]}, "M/s", at_least=least)
