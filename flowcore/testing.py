"""The conformance check that every node passes, ours and anyone's: `check_node(MyNode)` in a test."""

import gzip
import math
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .core.errors import FlowcoreError, Place
from .core.kernel_node import KernelNode
from .core.node import Example, Input, NamedInputs, Node, Source
from .core.streams import Block, Events, Signal, join_blocks
from .deploy.launch import Launch
from .graph.definition import Definition, Written
from .graph.registry import node_class
from .run.inputs import bind_graph
from .run.loop import Run
from .run.options import Options

__all__ = ["check_node"]

_SECONDS = 20.0
_RATE_HZ = 500
_GAP = (0.3, 0.315)  # as shares of the input's length
_NAME = "tested"


def check_node(node: type[Node] | str, *examples: Example) -> None:
    """Run a node, given by class or type name, on `examples`, or else on its own. Raises AssertionError unless:

    - any split of the input into blocks, empty and one-sample ones too, gives the same output;
    - a new node that resumes from a checkpoint midway continues to the same output;
    - a gap stays missing, and the output is right again `settling` seconds after it;
    - it does not write to its input, and its events keep to its `latency`.

    "Same" is bit for bit, or within 1e-12 of full scale for a node that sets `exact = False`.
    """
    kind = node_class(node) if isinstance(node, str) else node

    def cases(folder: Path) -> Sequence[Example]:
        return examples or list(kind.examples(folder))

    with tempfile.TemporaryDirectory() as scratch:
        count = len(cases(Path(scratch)))
        _require(count > 0, f"{kind.__name__} has no examples")
        for number in range(count):
            try:
                _check(_Case(kind, cases, number, Path(scratch)))
            except (AssertionError, FlowcoreError) as error:
                raise AssertionError(f"{kind.__name__}, example {number + 1}: {error}") from error


@dataclass
class _Outcome:
    node: Node
    outputs: dict[str, Block]
    files: dict[str, bytes]
    gap_end: float


@dataclass
class _Case:
    kind: type[Node]
    examples_in: Callable[[Path], Sequence[Example]]
    number: int
    scratch: Path

    def run(
        self, cuts: Iterable[float] = (), resume: bool = False, block: int | None = None, gap: bool = False
    ) -> _Outcome:
        """Stop at each of `cuts`, shares of the input's length; with `resume`, go on from a checkpoint."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        example = self.examples_in(folder)[self.number]
        graph, inputs = _graph_around(self.kind, example)
        signals = [each for each in inputs.values() if isinstance(each, Signal)]
        seconds = max((len(each) / each.rate for each in signals), default=_SECONDS)
        if gap:
            inputs = {name: _with_gap(each) if isinstance(each, Signal) else each for name, each in inputs.items()}

        state = Path(tempfile.mkdtemp(dir=self.scratch)) if resume else None
        options = Options(block, None if inputs else seconds, state=state)

        def start() -> Run:
            with Launch(partial(bind_graph, graph, {}, inputs, graph.place), options) as launch:
                run = launch.join(threading.Event())
            run.keeps_output = True
            return run

        run, parts = start(), []
        for cut in [*cuts, math.inf]:
            if not run.was_finished:
                run.catch_up(run.engine.origin + cut * seconds)
                _give_empty_block(run)
            if resume and cut < math.inf:
                run.stop.set()
                run.complete()
                parts.append(run.collect())
                run = start()
        run.complete(ends_live_sources=True)
        parts.append(run.collect())
        engine = run.engine
        outputs = {name: join_blocks([part[name] for part in parts]) for name in parts[0]}
        files = {path.name: _content(path) for path in sorted(folder.iterdir()) if path.is_file()}
        gap_end = engine.origin + _GAP[1] * seconds if signals else math.nan
        return _Outcome(engine.plan.nodes[_NAME].node, outputs, files, gap_end)


def _check(case: _Case) -> None:
    whole = case.run()
    for port, block in whole.outputs.items():
        is_empty = not len(block) or (isinstance(block, Signal) and np.isnan(block.values).all())
        _require(not is_empty, f"port '{port}' gave nothing, so there is nothing to check; give another example")
    random = np.random.default_rng(0)
    cuts = np.sort([*np.arange(40) * 5e-5, *(0.5 + np.arange(200) * 1e-4), *random.random(40)])
    _require_same(whole, case.run(cuts), "when the input is split into blocks")
    _require_same(whole, case.run(block=7), "in blocks of 7")
    _require_same(whole, case.run([0.0, 0.013, 0.31, 0.77], resume=True), "when a new node takes over the state")
    if not math.isnan(whole.gap_end):
        gapped = case.run(gap=True)
        _require_same(gapped, case.run(cuts, gap=True), "when an input with a gap is split into blocks")
        _require_same(gapped, case.run([0.31], resume=True, gap=True), "when a new node takes over in a gap")
        for port, block in whole.outputs.items():
            _require_recovery(whole.node, port, block, gapped.outputs[port], whole.gap_end)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def _require_same(expected: _Outcome, got: _Outcome, when: str) -> None:
    # Saving may leave further files, which a later run would continue from.
    _require(expected.files.items() <= got.files.items(), f"the files it writes differ {when}")
    for port, block in expected.outputs.items():
        other = got.outputs[port]
        _require(len(block) == len(other), f"port '{port}' gives {len(other)} and not {len(block)} items {when}")
        for one, two in zip(_arrays(block), _arrays(other), strict=True):
            same = one == two
            if one.dtype.kind == "f":
                same |= np.isnan(one) & np.isnan(two)
                if not expected.node.exact:
                    same |= np.abs(one - two) <= 1e-12 * _full_scale(one)
            if not same.all():
                raise AssertionError(f"port '{port}' differs {when}, first at item {np.nonzero(~same)[0][0]}")


def _require_recovery(node: Node, port: str, clean: Any, gapped: Any, gap_end: float) -> None:
    settled = gap_end + (node.settling if node.settling < math.inf else 0)
    complaint = f"port '{port}' has not recovered {node.settling:g} s after a gap, which is its `settling`"
    if isinstance(clean, Events):
        expected, got = (times[times > settled] for times in (clean["time_s"], gapped["time_s"]))
        _require(len(expected), f"port '{port}' gives no event after the gap has settled; give a longer example")
        _require(len(got), complaint)
        if node.settling < math.inf:
            unmatched = (np.abs(expected[:, None] - got).min(axis=1) > 0.02).sum()
            _require(unmatched <= 1 and abs(len(expected) - len(got)) <= 1, complaint)
        return
    _require(len(clean) == len(gapped), f"port '{port}' does not keep a gap's place in time")
    if next(iter(node.inputs.values())).kind != "events":
        _require(np.isnan(gapped.values).sum() > np.isnan(clean.values).sum(), f"port '{port}' hides a gap")
    after = np.flatnonzero(clean.time_s > settled)
    _require(len(after), "the input ends before a gap has settled; give a longer example")
    if node.settling == math.inf:
        _require((np.isnan(gapped.values[-1]) <= np.isnan(clean.values[-1])).all(), complaint)
    else:
        tolerance = 0.01 * _full_scale(clean.values)
        _require(np.allclose(gapped.values[after], clean.values[after], 0, tolerance, equal_nan=True), complaint)


def _graph_around(kind: type[Node], example: Example) -> tuple[Definition, dict[str, Block]]:
    place = Place("example")
    graph = Definition("conformance", place)
    inputs: dict[str, Block] = {}
    links: dict[str, list[str]] = {port: [] for port in example.inputs}
    is_named = issubclass(kind, NamedInputs) and example.inputs
    for port, declared in (dict.fromkeys(example.inputs, kind.inputs["x"]) if is_named else kind.inputs).items():
        given = example.inputs.get(port)
        if given is None:
            given = [_stand_in(declared, len(inputs) + n) for n in range(0 if declared.optional else 1 + declared.many)]
        for block in given if isinstance(given, list) else [given]:
            name = f"input{len(inputs)}"
            inputs[name] = block
            links.setdefault(port, []).append(name)
            graph.add_input(name, Input("any"), None, place)
    parameters = {name: Written(value, place) for name, value in example.parameters.items()}
    graph.add_node(_NAME, Written(kind, place), Written(links, place), parameters, place)
    for port in kind.outputs:
        graph.add_output(port, f"{_NAME}.{port}", place)
    return graph, inputs


def _stand_in(port: Input, seed: int) -> Block:
    """Make a noisy pulse wave between about 80 and 120, or some events."""
    random = np.random.default_rng(seed)
    if port.kind == "events":
        times = np.sort(random.uniform(0, _SECONDS, 25))
        return Events.of({"time_s": times, **{field: random.uniform(80, 120, 25) for field in port.fields}})
    phase = (np.arange(_SECONDS * _RATE_HZ) / _RATE_HZ * 1.2 % 1)[:, None]
    pulse = 40 * (phase / 0.18) ** 2 * np.exp(2 - phase / 0.09) + 7 * np.exp(-(((phase - 0.5) / 0.07) ** 2))
    return Signal(80 + pulse + random.normal(0, 0.2, (len(phase), port.channels or 2)), _RATE_HZ, port.unit)


def _with_gap(signal: Signal) -> Signal:
    values = signal.values.copy()
    begin, end = (int(share * len(values)) for share in _GAP)
    values[begin:end] = values[begin * 9 // 10] = np.nan
    return Signal.of(signal.spec, values, signal.index)


def _give_empty_block(run: Run) -> None:
    step = run.engine.dataflow.steps[_NAME]
    if not (isinstance(step.node, Source | KernelNode) or step.finished):
        try:
            step.open_window(step.now)
            step.process()
        except Exception as error:
            run.fail(AssertionError(f"it fails on an empty block: {error!r}"))


def _arrays(block: Block) -> list[Any]:
    return [block.values] if isinstance(block, Signal) else list(block.columns.values())


def _full_scale(values: Any) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _content(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
