"""Puts live sources, on whichever host, on one time line: seconds since an epoch on the reference host's clock."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..runtime.live import Piece, Reading
from ..state import from_plain, to_plain
from ..streams import Events, EventSpec, Missing, Spec
from .clock import Envelope, HostClock
from .retime import INTERPOLATION_POINTS, EventPort, SignalPort, TimeMap

WARM_UP_S = 2.0
_WAIT_FOR_THE_REFERENCE_S = 30.0
# While a device is away its gap trails the clock by this much, to leave room for samples that are on their way.
_GAP_TRAILS_S = 1.0
_KNOT_EVERY_S = 0.5
_LARGEST_SLEWED_S = 0.025
_LONGEST_BLIND_S = 60.0
# How devices mark a gap across which their count of samples does not hold.
_INEXACT = ("length by the clock", "length unknown")
_STEPPED = "the time line was corrected in a step"
_STOPPED = "the run was interrupted (length by the clock)"


@dataclass
class _Learnt:
    """`arrivals` is host time less device time, against device time, which has come to `reached`.

    `held` waits for the first map, since the host time `held_since`. `sampled_to` is None until there are samples.
    """

    arrivals: Envelope = field(default_factory=Envelope)
    time_map: TimeMap = field(default_factory=TimeMap)
    counts: list[int] = field(default_factory=list)
    reached: float = 0.0
    sampled_to: float | None = None
    held_since: float = 0.0
    unslewed: float = 0.0
    jumps: int = 0


class _Retimer:
    """One source. Times on this host are in seconds since the epoch, by its own clock."""

    def __init__(self, specs: Sequence[Spec | EventSpec], host: HostClock | None) -> None:
        self.ports = [SignalPort(spec) if isinstance(spec, Spec) else EventPort(spec) for spec in specs]
        self.signals = [port for port in self.ports if isinstance(port, SignalPort)]
        self.learnt = _Learnt(counts=[0] * len(specs))
        self._host = host
        self._held: Reading = [[] for _ in specs]
        self._out: Reading = [[] for _ in specs]
        self._was_restored = False

    def retime(self, reading: Reading, now: float, delay: float) -> Reading:
        if self._was_restored:
            self._was_restored = False
            self._break_off(_STOPPED, now)
        cuts = [max((at + 1 for at, piece in enumerate(port) if _is_inexact(piece)), default=0) for port in reading]
        if any(cuts):
            before = [pieces[: max(cut - 1, 0)] for pieces, cut in zip(reading, cuts, strict=True)]
            gaps = [pieces[max(cut - 1, 0) : cut] for pieces, cut in zip(reading, cuts, strict=True)]
            # Such a gap flushes what the decoder held, so what comes before it is late.
            self._take(before, now, now - delay, is_timely=False)
            self._break_off(next(gap.reason for port in gaps for gap in port if isinstance(gap, Missing)), now)
            self._count(gaps)
            self._idle(gaps, now, -math.inf)
            reading = [pieces[cut:] for pieces, cut in zip(reading, cuts, strict=True)]
        self._take(reading, now, now - delay)
        return self._collect()

    def flush(self, now: float) -> Reading:
        self._break_off(_STOPPED, now)
        return self._collect()

    def save(self) -> dict[str, Any]:
        held = [[_plain(piece) for piece in pieces] for pieces in self._held]
        return {"learnt": self.learnt, "ports": [port.state for port in self.ports], "held": held}

    def restore(self, saved: dict[str, Any]) -> None:
        from_plain([self.learnt, *(port.state for port in self.ports)], [saved["learnt"], *saved["ports"]])
        self._held = [[_piece(plain) for plain in pieces] for pieces in saved["held"]]
        self._was_restored = True

    def _take(self, reading: Reading, now: float, taken_at: float, is_timely: bool = True) -> None:
        learnt = self.learnt
        reached, sampled = self._count(reading)
        blind_for = math.inf if learnt.sampled_to is None else learnt.reached - learnt.sampled_to
        if sampled is not None and blind_for > _LONGEST_BLIND_S and self.signals and not learnt.arrivals.is_empty:
            self._break_off(None, now)
        if learnt.arrivals.is_empty:
            if reached is None:
                self._idle(reading, now, now - _GAP_TRAILS_S)
                return
            learnt.held_since, learnt.reached = now, reached
        # A gap's report may come sooner than samples would, so it serves only until there are some.
        if sampled is not None and (is_timely or learnt.arrivals.is_empty):
            learnt.arrivals.add(sampled, taken_at - sampled)
            learnt.sampled_to = sampled
        elif reached is not None and learnt.sampled_to is None:
            learnt.arrivals.add(reached, taken_at - reached)
        learnt.reached = max(learnt.reached, -math.inf if reached is None else reached)
        for held, pieces in zip(self._held, reading, strict=True):
            held += pieces
        warm_up = WARM_UP_S if self._host is None or self._host.ready else _WAIT_FOR_THE_REFERENCE_S
        if learnt.time_map or abs(now - learnt.held_since) >= warm_up:
            self._release(now)

    def _count(self, reading: Reading) -> tuple[float | None, float | None]:
        """The device time that a reading comes to, and that of its last real sample. Events serve if alone."""
        counts, reached, sampled = self.learnt.counts, [], []
        for number, (port, pieces) in enumerate(zip(self.ports, reading, strict=True)):
            for piece in pieces:
                if isinstance(port, SignalPort):
                    counts[number] += piece.samples if isinstance(piece, Missing) else len(piece)
                    reached.append(port.spec.time(counts[number] - 1))
                    sampled += reached[-1:] * isinstance(piece, np.ndarray)
                elif isinstance(piece, Events) and not self.signals:
                    times = [*piece["time_s"][-1:].tolist(), piece.until]
                    sampled += [time for time in times if time is not None and math.isfinite(time)]
        return max(reached + sampled, default=None), max(sampled, default=None)

    def _release(self, now: float) -> None:
        self._steer(now)
        for port, held, out in zip(self.ports, self._held, self._out, strict=True):
            for piece in held:
                out += port.feed(piece, self.learnt.time_map)
            held.clear()

    def _steer(self, now: float) -> None:
        """Extend the map beyond what has come, towards the estimates."""
        learnt, time_map = self.learnt, self.learnt.time_map
        if time_map and learnt.reached > time_map.device[-1]:
            # A step of this host's clock shows in both estimates, and cancels once both have accepted it.
            is_in_doubt = learnt.arrivals.doubt or (self._host and self._host.may_have_stepped(now))
            last, ahead = float(time_map.device[-1]), learnt.reached + _KNOT_EVERY_S
            learnt.unslewed = self._estimate(last) - float(time_map.stream[-1])
            if is_in_doubt or abs(learnt.unslewed) <= _LARGEST_SLEWED_S:
                pace = (self._estimate(ahead) - self._estimate(last)) / (ahead - last)
                time_map.extend(ahead, pace, 0.0 if is_in_doubt else learnt.unslewed)
            else:
                self._close_runs(_STEPPED)
                learnt.jumps += 1
        if not time_map:
            starts = [port.spec.time(port.state.taken) for port in self.signals]
            for device in (min([learnt.reached, *starts]), learnt.reached + _KNOT_EVERY_S):
                time_map.pin(device, self._estimate(device))
            learnt.unslewed = 0.0

    def _estimate(self, device: float) -> float:
        return self._on_reference(device + self.learnt.arrivals.at(device))

    def _on_reference(self, time: float) -> float:
        return time - self._host.offset(time) if self._host else time

    def _close_runs(self, reason: str | None) -> None:
        """A port that is in a gap keeps that gap's reason."""
        for port, out in zip(self.ports, self._out, strict=True):
            if isinstance(port, SignalPort) and len(port.state.recent):
                out += port.close(reason or _STEPPED, self.learnt.time_map)
        self.learnt.time_map.clear()

    def _break_off(self, reason: str | None, now: float) -> None:
        """Give out all that is held. What follows is placed afresh."""
        if any(self._held):
            self._release(now)
        self._close_runs(reason)
        self.learnt.arrivals.forget()
        self.learnt.sampled_to = None

    def _idle(self, reading: Reading, now: float, until: float) -> None:
        is_known = math.isfinite(until) and (self._host is None or self._host.ready)
        until = self._on_reference(until) if is_known else -math.inf
        for port, pieces, out in zip(self.ports, reading, self._out, strict=True):
            out += port.idle(pieces, self._on_reference(now), until)

    def _collect(self) -> Reading:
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
        """Whether there is a first estimate of this host's clock."""
        return self._host is None or self._host.ready

    def exchange(self, sent: float, peer_received: float, peer_sent: float, received: float) -> None:
        """One round trip with the reference host, which stamps the middle two. An impossible one is ignored."""
        if self._host:
            with self._lock:
                self._host.exchange(*(stamp - self._epoch for stamp in (sent, peer_received, peer_sent, received)))

    def retimer(
        self, name: str, specs: Sequence[Spec | EventSpec], delay: Callable[[], float] = lambda: 0.0
    ) -> Callable[[Reading], Reading]:
        """Call the result straight after each of a source's reads, empty ones too.

        `delay` gives the seconds by which the last sample read is known to be late: on a wire, or in a decoder.
        """
        retimer = self._retimers[name] = _Retimer(specs, self._host)

        def retime(reading: Reading) -> Reading:
            now, late = self._now() - self._epoch, delay()
            with self._lock:
                return retimer.retime(reading, now, late)

        return retime

    def flush(self, name: str) -> Reading:
        """What is still held of a source that has ended."""
        with self._lock:
            return self._retimers[name].flush(self._now() - self._epoch)

    def report(self) -> dict[str, Any]:
        """For run.json. A clock that is ahead or fast has a positive offset or drift; None is not yet known."""
        with self._lock:
            sources = {name: _source_report(retimer) for name, retimer in self._retimers.items()}
            host = _host_report(self._host, self._now() - self._epoch)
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
        """Make the retimers first. The saved epoch replaces this one; each source continues after a gap."""
        with self._lock:
            self._epoch = saved["epoch"]
            from_plain([self._host, self._retimers], [saved["host"], saved["sources"]])


def _host_report(host: HostClock | None, now: float) -> dict[str, Any] | None:
    if host is None:
        return _figures(0.0, 0.0, 0.0, 0.0, steps=0)
    if not host.exchanges:
        return None
    figures = _figures(host.offset(now), host.offset_error(now), host.drift, host.drift_error(now), host.steps)
    return {**figures, "least_round_trip_ms": round(1e3 * host.least_round_trip(), 4), "exchanges": host.exchanges}


def _source_report(retimer: _Retimer) -> dict[str, Any] | None:
    learnt, line, at = retimer.learnt, retimer.learnt.arrivals, retimer.learnt.reached
    if not line.level and line.is_empty:
        return None
    error = line.error_at(at) + abs(line.doubt) + abs(learnt.unslewed)
    return {
        **_figures(-line.at(at), error, 1 / (1 + line.slope) - 1, line.slope_error_at(at), learnt.jumps),
        "samples_left_out": sum(port.state.left_out for port in retimer.signals),
        "unseen": "a fixed delay between the device and this host cannot be seen, and is not included",
    }


def _figures(offset: float, offset_error: float, drift: float, drift_error: float, steps: int) -> dict[str, Any]:
    figures = {
        "offset_ms": 1e3 * offset,
        "offset_uncertainty_ms": 1e3 * offset_error,
        "drift_ppm": 1e6 * drift,
        "drift_uncertainty_ppm": 1e6 * drift_error,
    }
    return {**{name: round(value, 4) for name, value in figures.items()}, "steps": steps}


def _in_words(figures: dict[str, Any]) -> str:
    offset = "offset {offset_ms:+.2f} ± {offset_uncertainty_ms:.2f} ms"
    drift = ", drift {drift_ppm:+.1f} ± {drift_uncertainty_ppm:.1f} ppm"
    return (offset + drift + ", steps: {steps}" * bool(figures["steps"])).format(**figures)


def _is_inexact(piece: Piece) -> bool:
    return isinstance(piece, Missing) and any(mark in piece.reason for mark in _INEXACT)


def _plain(piece: Piece) -> object:
    if isinstance(piece, Events):
        return {"columns": piece.columns, "until": piece.until}
    return [piece.samples, piece.reason] if isinstance(piece, Missing) else piece


def _piece(plain: Any) -> Piece:
    if isinstance(plain, dict):
        return Events.of(**plain)
    return Missing(*plain) if isinstance(plain, list) else np.array(plain)
