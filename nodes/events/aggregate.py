"""Statistics of windows of events or of a signal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Output, SetupError, Spec, UsesContext, param
from flowcore._ext.events.statistics import summarise
from flowcore.authoring import Count, Expression, Program, Samples, Statistic, StreamSpec

from ..dsp.checks import MAX_HELD_VALUES, unrounded_samples
from .evaluation import (
    TIME,
    Column,
    History,
    Undefined,
    Values,
    check_field_names,
    compiled_field,
    notes_of,
    port_for,
    variables_of,
)
from .windows import MAX_EMPTY_WINDOWS, Cutter, Progress, Windows

_SHORTEST_S = 1e-6
_MOST_WINDOWS_A_SAMPLE = 100
_BEATS = Events(np.arange(0.3, 20, 0.7), hr_bpm=70 + 20 * np.sin(np.arange(29.0)))


@dataclass
class _State:
    history: History = field(default_factory=History)
    progress: Progress = field(default_factory=Progress)
    undefined: Undefined = field(default_factory=Undefined)
    too_long: int = 0


class Aggregate(UsesContext):
    """Give a row of statistics for each window of events, or of a signal (`x`), such as `mean(sbp_mmHg)` or `max(x)`.

    Windows end `every` so long, counted from stream time 0, or every so many events or samples (`10 beats`), or at
    each event of `between`, which gives each cycle of a wave. With `window` they slide, and reach back that long or
    that many; with nothing else, each event then gets a row. Without any of these, the whole input gets one row. A row
    is dated at its window's end.

    The statistics are count, sum, mean, median, percentile, std (over n − 1), rms, min, max, first, last, time_of_min,
    time_of_max, slope and correlation. They pass over missing values. An expression can combine them, and use
    `time_s` and `window_s`. A signal of several channels gives a field for each. See docs/expressions.md.

    An empty window has a count of 0 and missing values, and the end of the input gives a row for any values that are
    left. A window holds at most 16.7 million values.
    """

    inputs = {
        "in": Input("any", "Events, or a signal."),
        "between": Input("events", "Events at which windows end, such as beats.", optional=True),
    }
    outputs = {"out": Output("events", "The `fields`.")}
    fields: dict[str, Expression] = param("The expression for each field.")
    every: float | Count | None = param("How often a window ends.", default=None, unit="s", at_least=_SHORTEST_S)
    window: float | Count | None = param("How far back it reaches.", default=None, unit="s", at_least=_SHORTEST_S)
    includes: Literal["start", "end"] = param(
        "The end of a window that belongs to it. Take `end` for the rows of another `aggregate`.", default="start"
    )
    coverage: float | None = param(
        "The share of a window's values that a statistic needs; by default all of a signal's cycle, else any.",
        default=None,
        at_least=0,
        at_most=1,
    )
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        of_beats = {"fields": {"hr_bpm": "median(hr_bpm)", "step": "rms(hr_bpm - previous(hr_bpm))", "n": "count()"}}
        of_signal = {"fields": {"height": "max(x) - min(x)", "top_s": "time_of_max(x[1])"}}
        return [
            Example({**of_beats, "every": "2 s", "window": "5 s"}, {"in": _BEATS}),
            Example({**of_beats, "window": "5 beats"}, {"in": _BEATS}),
            Example({**of_beats, "every": "4 beats"}, {"in": _BEATS}),
            Example({**of_signal, "every": "0.3 s"}),
            Example(of_beats, {"in": _BEATS}),
            Example(of_signal, {"between": _BEATS}),
        ]

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        check_field_names(self.fields)
        self.inputs = {**self.inputs, "in": port_for(self.inputs["in"], self.fields.values())}

    def setup(self, stream: StreamSpec, between: EventSpec | None) -> EventSpec:
        self._stream, signal = stream, stream if isinstance(stream, Spec) else None
        if between and self.every is not None:
            raise SetupError("both `every` and `between` say where windows end", "leave one out", "every")
        if not between and self.every is None and signal and self.window is not None:
            remedy = "add 'every: 60 s', or connect events to `between`; 'moving' gives a value for each sample"
            raise SetupError("nothing says where windows end", remedy, "window")
        every = None if between else self.every or (Count(1) if self.window else math.inf)
        self._cutter = Cutter(
            signal, every, self.window, signal.start if signal else self.origin, self.includes == "end"
        )
        self._coverage = float(bool(signal and between and not self.window)) if self.coverage is None else self.coverage
        outer, inner = {"time_s": TIME, "window_s": TIME}, variables_of(stream)
        self._programs = {
            name: compiled_field(name, expression, outer, inner) for name, expression in self.fields.items()
        }
        inputs = dict.fromkeys(each for program in self._programs.values() for each in program.inputs)
        self._statistics = [each for each in inputs if isinstance(each, Statistic)]
        arguments = dict.fromkeys(argument for each in self._statistics for argument in each.arguments)
        #: The column of the held rows that each argument of a statistic fills.
        self._arguments = {argument: column for column, argument in enumerate(arguments)}
        self._most_rows = MAX_HELD_VALUES // max(sum(len(each.units) for each in self._arguments), 1)
        self._check_lengths(signal)
        kinds = {name: _type_of(program) for field, program in self._programs.items() for name in self._names(field)}
        if len(kinds) < sum(len(each.units) for each in self._programs.values()):
            raise SetupError("two fields would have one name", "rename the channels with 'select'", "fields")
        return EventSpec(kinds)

    def _check_lengths(self, signal: Spec | None) -> None:
        name, length = ("window", self.window) if self.window else ("every", self.every)
        rate = signal.rate if signal else 0
        if unrounded_samples(length or 0, rate) > self._most_rows:
            remedy = "aggregate short windows first, and then their rows with 'includes: end'"
            raise SetupError(f"a window would hold more than {MAX_HELD_VALUES:,} values", remedy, name)
        if signal and isinstance(self.every, float) and self.every * rate * _MOST_WINDOWS_A_SAMPLE < 1:
            raise SetupError(
                "windows would end far more often than samples come", f"give {1 / rate:g} s or more", "every"
            )
        self.latency = 1 / rate if signal else 0.0

    def _names(self, name: str) -> list[str]:
        if isinstance(self._stream, Spec) and len(self._programs[name].units) > 1:
            return [f"{channel}_{name}" for channel in self._stream.names]
        return [name]

    def start(self) -> _State:
        return _State()

    def process(self, block: Events | Samples, between: Events | None) -> Events:
        progress = self.state.progress
        if len(block):
            values = self.state.history.read(self._stream, block, self._arguments)
            times = [block["time_s"]] if isinstance(block, Events) else []
            progress.held.append([*map(values.evaluate, self._arguments), *times], len(block))
        if between:
            progress.boundaries = np.concatenate([progress.boundaries, between["time_s"]])
        complete = self._complete()
        rows = Events.of({"time_s": progress.boundaries[:0]})
        if self._cutter.is_due(progress, complete):
            rows = self._rows(self._cutter.cut(progress, complete, is_last=False))
            needed = self._cutter.first_needed(progress, complete)
            progress.held.drop_before(max(needed, progress.held.end - self._most_rows - 1))
        # A signal is complete up to its next sample, but a boundary can still come before that.
        rows.until = self._cutter.next_end(progress, complete if between is None else min(complete, self.now))
        return rows

    def finish(self) -> Events:
        end = self._complete()
        return self._rows(self._cutter.cut(self.state.progress, end, is_last=True), end)

    def _complete(self) -> float:
        if isinstance(signal := self._stream, Spec):
            return signal.time(self.state.progress.held.end) - signal.lag
        return float(self.now)

    def _rows(self, windows: Windows, end: float = math.inf) -> Events:
        if not len(windows.ends):
            return Events()
        held, sizes = self.state.progress.held, windows.highs - windows.lows
        stretches = np.array([windows.lows, windows.highs, np.ceil(self._coverage * sizes - 1e-9)], np.int64)
        stretches[:2] = np.minimum(np.maximum(stretches[:2], held.first), held.end) - held.first
        if (too_long := sizes > self._most_rows).any():
            self.state.too_long += int(too_long.sum())
            stretches[2, too_long] = sizes[too_long] + 1
        columns: dict[str | Statistic, Column] = {
            each: self._statistic(each, stretches) if each.arguments else windows.counts(held.end)
            for each in self._statistics
        }
        columns |= {"time_s": windows.ends, "window_s": self._cutter.durations(windows, end)}
        fields = {"time_s": windows.ends}
        for name, program in self._programs.items():
            result = self.state.undefined.evaluate(name, program, Values(columns, len(windows.ends)), windows.ends)
            fields.update(zip(self._names(name), result.T, strict=True))
        return Events.of(fields)

    def _statistic(self, statistic: Statistic, stretches: Column) -> Column:
        held = self.state.progress.held
        arguments = [
            held[self._arguments[each]] if held.end else np.empty((0, len(each.units))) for each in statistic.arguments
        ]
        if not statistic.arguments[0].is_text:
            return summarise(statistic.function, arguments[0], arguments[-1], stretches, statistic.setting)
        lows, highs, needed = stretches
        words = np.append(arguments[0].astype(str), "")
        return words[
            np.where(highs - lows >= np.maximum(needed, 1), lows if statistic.function == "first" else highs - 1, -1)
        ]

    def notes(self) -> Iterable[str]:
        yield from notes_of(self._programs.values())
        yield from self.state.undefined.notes()
        if count := self.state.too_long:
            yield f"{count:,} window(s) held more than {MAX_HELD_VALUES:,} values, and have no statistics"
        if count := self.state.progress.skipped:
            yield f"{count:,} empty window(s) have no row, since only {MAX_EMPTY_WINDOWS:,} in succession do"


def _type_of(program: Program) -> type:
    if isinstance(program.copied, Statistic) and program.copied.function == "count":
        return int
    return str if program.is_text else float
