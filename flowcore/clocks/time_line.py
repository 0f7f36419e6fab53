"""Puts live sources, on whichever host, on one time line: seconds since an epoch on the reference host's clock."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.pieces import Chunk, Piece, plain_piece, restored_piece
from ..core.state import from_plain, to_plain
from ..core.streams import Events, EventSpec, Missing, Spec
from .estimates import HostClock, figures, on_reference
from .retime import INTERPOLATION_POINTS, DeviceClock, EventPort, SignalPort

WARM_UP_S = 2.0
_WAIT_FOR_THE_REFERENCE_S = 30.0
# While a device is away its gap trails the clock by this much, to leave room for samples that are on their way.
_GAP_TRAILS_S = 1.0
# After so long without a read this host's clock may have been stepped, and exchanges need a moment to show it.
_LEAP_S = 5.0
_LONGEST_BLIND_S = 60.0
# These give the reason and kind of a gap; its length is worked out later.
_STEPPED = Missing(0, "the time line was corrected in a step")
_STOPPED = Missing(0, "the run was interrupted (length by the clock)", estimated=True)


@dataclass
class _SourceState:
    """`sampled_to` is a device time, and None until there are samples. The other times are the host's."""

    counts: list[int]
    sampled_to: float | None = None
    held_since: float = 0.0
    read_at: float | None = None
    leapt_at: float = -math.inf


class _Retimer:
    """A retimer places one source on the time line. Times are in seconds since the epoch, by this host's clock."""

    def __init__(self, specs: Sequence[Spec | EventSpec], host: HostClock | None) -> None:
        self.ports = [SignalPort(spec) if isinstance(spec, Spec) else EventPort(spec) for spec in specs]
        self.signals = [port for port in self.ports if isinstance(port, SignalPort)]
        self.clock = DeviceClock()
        self._source = _SourceState([0] * len(specs))
        self._host = host
        self._held: Chunk = [[] for _ in specs]
        self._out: Chunk = [[] for _ in specs]
        self._was_restored = False

    def retime(self, chunk: Chunk, now: float, delay: float) -> Chunk:
        source = self._source
        if source.read_at is not None and abs(now - source.read_at) > _LEAP_S:
            source.leapt_at = now
        source.read_at = now
        if self._was_restored:
            self._was_restored = False
            self._break_off(_STOPPED, now)
        cuts = [max((at + 1 for at, piece in enumerate(port) if _is_estimated(piece)), default=0) for port in chunk]
        if any(cuts):
            before = [pieces[: max(cut - 1, 0)] for pieces, cut in zip(chunk, cuts, strict=True)]
            gaps = [pieces[max(cut - 1, 0) : cut] for pieces, cut in zip(chunk, cuts, strict=True)]
            # Such a gap flushes what the decoder held, so what comes before it is late.
            self._take(before, now, now - delay, is_timely=False)
            self._break_off(next(gap for port in gaps for gap in port if isinstance(gap, Missing)), now)
            self._count(gaps)
            self._idle(gaps, now, -math.inf)
            chunk = [pieces[cut:] for pieces, cut in zip(chunk, cuts, strict=True)]
        self._take(chunk, now, now - delay)
        return self._collect()

    def flush(self, now: float) -> Chunk:
        self._break_off(_STOPPED, now)
        return self._collect()

    def save(self) -> dict[str, Any]:
        held = [[plain_piece(piece) for piece in pieces] for pieces in self._held]
        return {"state": self._state(), "held": held}

    def restore(self, saved: dict[str, Any]) -> None:
        from_plain(self._state(), saved["state"])
        self._held = [[restored_piece(plain) for plain in pieces] for pieces in saved["held"]]
        self._was_restored = True

    def report(self) -> dict[str, Any] | None:
        left_out = sum(port.state.left_out for port in self.signals)
        return {**self.clock.report(), "samples_left_out": left_out} if self.clock.was_mapped else None

    def _state(self) -> list[object]:
        return [self.clock, self._source, *(port.state for port in self.ports)]

    def _take(self, chunk: Chunk, now: float, taken_at: float, is_timely: bool = True) -> None:
        clock, source = self.clock, self._source
        reached, sampled = self._count(chunk)
        blind_for = math.inf if source.sampled_to is None else clock.reached - source.sampled_to
        if sampled is not None and blind_for > _LONGEST_BLIND_S and self.signals and not clock.arrivals.is_empty:
            self._break_off(_STEPPED, now)
        if clock.arrivals.is_empty:
            if reached is None:
                self._idle(chunk, now, now - _GAP_TRAILS_S)
                return
            source.held_since, clock.reached = now, reached
        # A gap's report may come sooner than samples would, so it serves only until there are some.
        if sampled is not None and (is_timely or clock.arrivals.is_empty):
            clock.arrivals.add(sampled, taken_at - sampled)
            source.sampled_to = sampled
        elif reached is not None and source.sampled_to is None:
            clock.arrivals.add(reached, taken_at - reached)
        clock.reached = max(clock.reached, -math.inf if reached is None else reached)
        for held, pieces in zip(self._held, chunk, strict=True):
            held += pieces
        warm_up = WARM_UP_S if self._knows_the_time(now) else _WAIT_FOR_THE_REFERENCE_S
        if clock.time_map or abs(now - source.held_since) >= warm_up:
            self._release(now)

    def _count(self, chunk: Chunk) -> tuple[float | None, float | None]:
        """Return the device time that a chunk comes to, and that of its last real sample. Events serve if alone."""
        counts, reached, sampled = self._source.counts, [], []
        for number, (port, pieces) in enumerate(zip(self.ports, chunk, strict=True)):
            for piece in pieces:
                if isinstance(port, SignalPort):
                    counts[number] += piece.samples if isinstance(piece, Missing) else len(piece)
                    reached.append(port.spec.time(counts[number] - 1))
                    if isinstance(piece, np.ndarray):
                        sampled.append(reached[-1])
                elif isinstance(piece, Events) and not self.signals:
                    times = [*piece["time_s"][-1:].tolist(), piece.until]
                    sampled += [time for time in times if time is not None and math.isfinite(time)]
        return max(reached + sampled, default=None), max(sampled, default=None)

    def _release(self, now: float) -> None:
        if not self.clock.steer(self._host, now):
            self._close_runs(_STEPPED)
        if not self.clock.time_map:
            self.clock.begin(self._host, [port.spec.time(port.state.taken) for port in self.signals])
        for port, held, out in zip(self.ports, self._held, self._out, strict=True):
            for piece in held:
                out += port.feed(piece, self.clock.time_map)
            held.clear()

    def _knows_the_time(self, now: float) -> bool:
        host, has_just_leapt = self._host, abs(now - self._source.leapt_at) < WARM_UP_S
        return host is None or (host.ready and not host.may_have_stepped(now) and not has_just_leapt)

    def _close_runs(self, gap: Missing) -> None:
        """End each run of samples with a gap like this one. A port that is in a gap keeps that gap's reason."""
        for port, out in zip(self.ports, self._out, strict=True):
            if isinstance(port, SignalPort) and len(port.state.recent):
                out += port.close(gap, self.clock.time_map)
        self.clock.time_map.clear()

    def _break_off(self, gap: Missing, now: float) -> None:
        """Give out all that is held. What follows is placed afresh."""
        if any(self._held):
            self._release(now)
        self._close_runs(gap)
        self.clock.arrivals.forget()
        self._source.sampled_to = None

    def _idle(self, chunk: Chunk, now: float, until: float) -> None:
        is_known = math.isfinite(until) and self._knows_the_time(now)
        until = on_reference(self._host, until) if is_known else -math.inf
        for port, pieces, out in zip(self.ports, chunk, self._out, strict=True):
            out += port.idle(pieces, on_reference(self._host, now), until)

    def _collect(self) -> Chunk:
        out, self._out = self._out, [[] for _ in self.ports]
        return out


class TimeLine:
    """Stream time 0 is `epoch` on the reference host's clock; `now` reads this host's. Any thread may call."""

    def __init__(self, epoch: float, is_reference: bool, now: Callable[[], float]) -> None:
        self._epoch, self._now = epoch, now
        self._host = None if is_reference else HostClock()
        self._retimers: dict[str, _Retimer] = {}
        self._lock = threading.Lock()

    @property
    def ready(self) -> bool:
        """Tell whether there is a first estimate of this host's clock."""
        return self._host is None or self._host.ready

    def exchange(self, sent: float, peer_received: float, peer_sent: float, received: float) -> None:
        """Take one round trip with the reference host, which stamps the middle two. An impossible one is ignored."""
        if self._host:
            with self._lock:
                self._host.exchange(*(stamp - self._epoch for stamp in (sent, peer_received, peer_sent, received)))

    def retimer(
        self, name: str, specs: Sequence[Spec | EventSpec], delay: Callable[[], float] = lambda: 0.0
    ) -> Callable[[Chunk], Chunk]:
        """Return a function that retimes a source's chunks. Call it straight after each read, empty ones too.

        `delay` gives the seconds by which the last sample read is known to be late: on a wire, or in a decoder.
        """
        retimer = self._retimers[name] = _Retimer(specs, self._host)

        def retime(chunk: Chunk) -> Chunk:
            now, late = self._now() - self._epoch, delay()
            with self._lock:
                return retimer.retime(chunk, now, late)

        return retime

    def flush(self, name: str) -> Chunk:
        """Return what is still held of a source that has ended."""
        with self._lock:
            return self._retimers[name].flush(self._now() - self._epoch)

    def report(self) -> dict[str, Any]:
        """Return the figures for run.json, None where unknown. A clock that is ahead or fast has positive ones."""
        with self._lock:
            sources = {name: retimer.report() for name, retimer in self._retimers.items()}
            host = self._host.report(self._now() - self._epoch) if self._host else figures(0, 0, 0, 0, steps=0)
        return {"epoch": self._epoch, "is_reference": self._host is None, "host": host, "sources": sources}

    def notes(self) -> list[str]:
        report = self.report()
        if self._host is None:
            notes = ["this host's clock is the reference"]
        elif report["host"]:
            notes = [f"this host's clock against the reference: {_in_words(report['host'])}"]
        else:
            notes = ["this host's clock was never compared with the reference, so its sources are not synchronised"]
        for name, source in report["sources"].items():
            if not source:
                notes.append(f"'{name}' gave nothing to time")
                continue
            notes.append(f"'{name}' against this host's clock: {_in_words(source)}; {source['unseen']}")
            if source["samples_left_out"]:
                count = source["samples_left_out"]
                notes.append(f"{count} samples of '{name}' are left out: their time was before 0, or already given")
        if any(retimer.signals for retimer in self._retimers.values()):
            notes.append(
                f"live signals are interpolated on to the common time line, from {INTERPOLATION_POINTS} points"
            )
        return notes

    def save(self) -> Any:
        with self._lock:
            return to_plain({"epoch": self._epoch, "host": self._host, "sources": self._retimers})

    def restore(self, saved: Any) -> None:
        """Take over a saved state and its epoch, once the retimers are made. Each source continues after a gap."""
        with self._lock:
            self._epoch = saved["epoch"]
            from_plain([self._host, self._retimers], [saved["host"], saved["sources"]])


def _in_words(found: dict[str, Any]) -> str:
    offset = "offset {offset_ms:+.2f} ± {offset_uncertainty_ms:.2f} ms"
    drift = ", drift {drift_ppm:+.1f} ± {drift_uncertainty_ppm:.1f} ppm"
    steps = ", steps: {steps}" if found["steps"] else ""
    return (offset + drift + steps).format(**found)


def _is_estimated(piece: Piece) -> bool:
    return isinstance(piece, Missing) and piece.estimated
