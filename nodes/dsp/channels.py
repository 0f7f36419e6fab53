"""Choosing and combining channels, and merging streams."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, EventSpec, Example, Input, KernelNode, Output, SetupError, Spec, param
from flowcore._ext.dsp.arithmetic import Router
from flowcore.authoring import Samples, StreamSpec, quote, suggest


class _Routed(KernelNode):
    names: list[str] = param("New names for the output's channels.", default=[])

    def route(self, signals: tuple[Spec, ...], picks: list[tuple[int, int]]) -> Spec:
        self._widths, self._picks = [signal.channels for signal in signals], picks
        if self.names and len(self.names) != len(picks):
            raise SetupError(f"{len(self.names)} names for {len(picks)} channels", "give one for each", "names")
        names = self.names or [signals[port].names[channel] for port, channel in picks]
        uses = Counter(names)
        distinct = [f"{name}_{number}" if uses[name] > 1 else name for number, name in enumerate(names, 1)]
        return signals[0].replace(channels=distinct, unit=[signals[port].units[channel] for port, channel in picks])

    def start(self) -> Router:
        return Router(self._widths, self._picks)


class Select(_Routed):
    """Pick, reorder or rename channels."""

    channels: list[int | str] = param("Names, or positions from 1; all if empty.", default=[])

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"channels": [2, "ch1"]})]

    def setup(self, signal: Spec) -> Spec:
        chosen = [self._find(each, signal) for each in self.channels] or range(signal.channels)
        return self.route((signal,), [(0, channel) for channel in chosen])

    def _find(self, wanted: int | str, signal: Spec) -> int:
        if isinstance(wanted, int) and 1 <= wanted <= signal.channels:
            return wanted - 1
        if str(wanted) in signal.names:
            return signal.names.index(str(wanted))
        for channel, name in enumerate(signal.names):
            if name.strip().casefold() == str(wanted).strip().casefold():
                return channel
        remedy = suggest(wanted, signal.names, "channels") + "; positions count from 1"
        raise SetupError(f"the signal has no channel {quote(wanted)}", remedy, "channels")


class Merge(_Routed):
    """Put the channels of several signals side by side, or several streams of events into one, in time order.

    Signals must share a rate. Channels whose names clash get their position.

    Events at equal times come in the order of the list. Each has the fields of all the streams. One that its own
    stream lacks is missing, so whole numbers and truth values then become floats; text is empty. Files are read as
    signals unless their inputs say `kind: events`.
    """

    inputs = {"in": Input("any", "The signals or the streams of events, as a list.", many=True)}
    outputs = {"out": Output("any")}
    names: list[str] = param(
        "New names for the output's channels. For events, a name for each stream, which becomes the field `source`.",
        default=[],
    )

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        beats = Events(np.arange(0, 20, 0.5), level=np.arange(40), good=np.arange(40) > 9)
        marks = Events([1, 1, 7.3, 15], level=[0.5, 1.5, 2.5, 3.5], label=list("abcd"))
        return [Example(), Example({"names": ["beat", "mark"]}, {"in": [beats, marks]}), Example({}, {"in": [marks]})]

    def setup(self, *streams: StreamSpec) -> StreamSpec:
        signals = tuple(each for each in streams if isinstance(each, Spec))
        self._is_events = not signals
        if self._is_events:
            return self._merged_spec([each for each in streams if isinstance(each, EventSpec)])
        if len(signals) < len(streams):
            remedy = "make signals of the events with 'hold', or add the signals' values to the events with 'join'"
            raise SetupError("it cannot merge signals with events", remedy, "in")
        picks = [(port, channel) for port, signal in enumerate(signals) for channel in range(signal.channels)]
        return self.route(signals, picks)

    def _merged_spec(self, streams: list[EventSpec]) -> EventSpec:
        self._fields: dict[str, type] = {}
        for name in dict.fromkeys(name for stream in streams for name in stream.fields):
            kinds = {stream.fields.get(name) for stream in streams}
            if str in kinds and not kinds <= {str, None}:
                cause = f"the field {quote(name)} holds text in one stream and numbers in another"
                raise SetupError(cause, "give it another name in one of them", "in")
            self._fields[name] = str if str in kinds else streams[0].fields[name] if len(kinds) == 1 else float
        if not self.names:
            return EventSpec(self._fields)
        if len(self.names) != len(streams):
            cause = f"{len(self.names)} names for {len(streams)} stream(s) of events"
            raise SetupError(cause, "give one for each; if some may be silent, label them with 'compute'", "names")
        if "source" in self._fields:
            raise SetupError("the events have a field 'source' already", "leave 'names' out", "names")
        return EventSpec({**self._fields, "source": str})

    def start(self) -> Router | None:  # type: ignore[override]
        return None if self._is_events else super().start()

    def process(self, *blocks: Any) -> Samples | Events:  # type: ignore[override]
        if not self._is_events:
            return super().process(*blocks)
        if not any(map(len, blocks)):
            return Events(until=self.now)
        # The engine gives all events of one time together, so a stable sort orders them alike for any blocks.
        order = np.argsort(np.concatenate([block["time_s"] for block in blocks]), kind="stable")
        columns: dict[str, NDArray[Any]] = {}
        for name, kind in {"time_s": float, **self._fields}.items():
            absent = "" if kind is str else np.nan
            parts = [block[name] if name in block else np.full(len(block), absent) for block in blocks]
            columns[name] = np.concatenate(parts, dtype=kind)[order]
        if self.names:
            columns["source"] = np.repeat(self.names, [len(block) for block in blocks])[order]
        return Events.of(columns, self.now)
