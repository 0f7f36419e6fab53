"""Choosing and combining channels."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, Input, KernelNode, SetupError, Spec, param
from flowcore._ext.dsp.arithmetic import Router
from flowcore.authoring import quote, suggest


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
    """Put the channels of several signals of one rate side by side. Names that clash get their position."""

    inputs = {"in": Input(doc="The signals, as a list.", many=True)}

    def setup(self, *signals: Spec) -> Spec:
        picks = [(port, channel) for port, signal in enumerate(signals) for channel in range(signal.channels)]
        return self.route(signals, picks)
