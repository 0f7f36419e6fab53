"""Expressions on each sample or event: formulas, and conditions that keep or leave out."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, Example, Input, KernelNode, NamedInputs, Output, SetupError, Signal, Spec, param
from flowcore.authoring import Expression, Program, Samples, StreamSpec, Variable, quote
from flowcore.kernel import Kernel

from .evaluation import TIME, History, compiled, notes_of, port_for, variables_of

_BEATS = Events(np.arange(0.3, 20, 0.7), hr_bpm=70 + 20 * np.sin(np.arange(29.0)))
_WAVES = Signal(np.sin(np.arange(6000.0).reshape(-1, 3) / 50), 100, "mV")


class _OnSamples(NamedInputs, KernelNode):
    _program: Program

    def notes(self) -> list[str]:
        return notes_of([self._program])

    def name_inputs(self, names: Sequence[str]) -> None:
        if "time_s" in names:
            raise SetupError("an input cannot be called time_s", "choose another name", "time_s")
        super().name_inputs(names)

    def variables(self, signals: Sequence[Spec]) -> dict[str, Variable]:
        self._signals = dict(zip(self.inputs, signals, strict=True))
        return {**{name: Variable(each.units, each.names) for name, each in self._signals.items()}, "time_s": TIME}

    def kernel(self, program: Program) -> Kernel:
        first = next(iter(self._signals.values()))
        widths = {name: each.channels for name, each in self._signals.items()}
        return program.kernel(widths, first.start - first.lag, first.rate)


class Formula(_OnSamples):
    """Work out an expression for each sample, such as `abs(x)`, `sqrt(sum(x^2))` or `p - q + 2 mmHg`.

    A lone input is `x`; with `in: {p: aorta, q: femoral}` the signals have those names, and must share a rate.
    Units are checked and derived. A missing sample gives a missing one, and a result that has no value, such as 0/0,
    is listed as a gap. The language is in docs/expressions.md.
    """

    inputs = {"x": Input(doc="One signal, or several under names of your choice.")}
    expression: Expression = param("What to work out.", live=True)
    unit: str = param("The unit to convert the result to; one that has no unit is given it.", default="")
    names: list[str] = param("Names for the output's channels.", default=[])
    gap_reason = "the formula has no value, as for 0/0"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"expression": "sqrt(sum(x^2)) * sin(2 * pi * 1 Hz * time_s)"}),
            Example({"expression": "log(p - mean(p)) * q[2]"}, {"p": _WAVES, "q": _WAVES}),
        ]

    def setup(self, *signals: Spec) -> Spec:
        self._program = program = compiled(self.expression, self.variables(signals), "expression", unit=self.unit)
        if program.is_text:
            raise SetupError("the expression gives text", "a signal holds only numbers", "expression")
        width = len(program.units)
        if self.names and len(self.names) != width:
            raise SetupError(f"{len(self.names)} names for {width} channel(s)", "give one for each", "names")
        like = [each.names for each in signals if each.channels == width and (width > 1 or len(signals) == 1)]
        return signals[0].replace(channels=self.names or (like[0] if like else ["value"]), unit=program.units)

    def start(self) -> Kernel:
        return self.kernel(self._program)

    def inherited_gaps(self, *blocks: Samples) -> NDArray[np.bool_]:
        missing: dict[object, NDArray[np.bool_]] = {
            name: np.isnan(block) for name, block in zip(self.inputs, blocks, strict=True)
        }
        never = np.zeros((1, 1), bool)
        return self._program.lacks_input([missing.get(each, never) for each in self._program.inputs])


class Keep(_OnSamples):
    """Keep the events, or the samples, for which a condition holds, such as `quality > 0.8 and hr_bpm < 200`.

    Other events are left out, also those for which the condition is missing. A signal is gated: other samples become
    missing, and are listed as gaps. A lone signal is `x`. With `in: {ecg: chest, level: movement}`, the first is kept
    and the condition can use both. To keep events by another stream, `join` it to them first.
    """

    inputs = {"x": Input("any", "Events, a signal, or several signals under names of your choice.")}
    outputs = {"out": Output("any")}
    condition: Expression = param("What must hold.", live=True)
    gap_reason = "left out by the condition"
    state: Kernel | History  # type: ignore[assignment]

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"condition": "x[1] < 110"}),
            Example({"condition": "hr_bpm > previous(hr_bpm, 2)"}, {"x": _BEATS}),
        ]

    def name_inputs(self, names: Sequence[str]) -> None:
        super().name_inputs(names)
        if list(names) == ["x"]:
            self.inputs = {"x": port_for(self.inputs["x"], [self.condition])}

    def setup(self, *streams: StreamSpec) -> StreamSpec:
        self._stream, signals = streams[0], [each for each in streams if isinstance(each, Spec)]
        if streams[1:] and len(signals) < len(streams):
            remedy = "'join' adds another stream's values to events, and 'hold' makes a signal of events"
            raise SetupError("of several inputs, all must be signals", remedy, "condition")
        variables = self.variables(signals) if signals else variables_of(self._stream)
        self._program = compiled(self.condition, variables, "condition", is_condition=True)
        if signals:
            kept, channels = next(iter(self.inputs)), len(self._program.units)
            if channels not in (1, signals[0].channels):
                cause = f"the condition has {channels} channels, and {quote(kept)} has {signals[0].channels}"
                raise SetupError(cause, "take one channel, or max, min or mean across them", "condition")
            self._program = self._program.gating(kept, signals[0].channels)
        return self._stream

    def start(self) -> Kernel | History:
        return self.kernel(self._program) if isinstance(self._stream, Spec) else History()

    def retune(self) -> None:
        if isinstance(self._stream, Spec):
            super().retune()

    def process(self, events: Events) -> Events:  # type: ignore[override]
        assert isinstance(self.state, History)
        if not len(events):
            return events
        holds = self.state.read(self._stream, events, [self._program]).evaluate(self._program)[:, 0]
        kept = (np.abs(holds) > 0).nonzero()[0]
        return Events.of({name: column[kept] for name, column in events.columns.items()}, events.until)
