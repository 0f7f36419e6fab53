"""Runs one host's part to its end: the engine, its links and its checkpoints, on one thread."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..engine.engine import Engine
from ..engine.probes import Probes
from ..engine.steps import end_stream
from ..graph.ports import Feed
from .links import Mesh
from .member import Member, PeerError
from .transport import Every

CHECKPOINT_EVERY_S = 1.0
# A live source cannot be read again, so its data leaves the host only once a checkpoint holds it.
LIVE_CHECKPOINT_EVERY_S = 0.25
# An idle host may be what its peers are waiting for.
_IDLE_CHECKPOINT_AFTER_S = 0.1
_POLL_S = 0.005
_IDLE_POLL_S = 0.05
_STOP_WITHIN_S = 3.0
_LAST_WORDS_S = 0.15
_GIVE_UP_AFTER_S = 10.0
_SAY_AWAY_AFTER_S = 5.0


class Host:
    def __init__(self, member: Member, block: int | None, duration: float | None, watched: Mapping[str, Feed]) -> None:
        self._member, saved = member, member.saved
        retimers = member.clocks.retimers if member.clocks else {}
        with member.restoring():
            self.engine = Engine(member.plan, block, duration, watched, saved and saved["network"], retimers)
        self._is_live = any(source.node.live for source in self.engine.network.sources)
        self._is_complete = bool(saved and saved["complete"])
        self._notes = [f"the run continued from its checkpoint at {self.engine.position:.3f} s"] if saved else []
        #: For a display. Checkpoints leave out the probes, and keep the list of readings entered by hand.
        self.probes = Probes()
        self.entries: list[dict[str, Any]] = saved.get("entries", []) if saved else []
        self._mesh: Mesh | None = None
        if member.post:
            folder = member.checkpoints.folder if member.checkpoints else None
            other = member.clocks.hear if member.clocks else lambda _: None
            self._mesh = Mesh(self.engine, member.post, member.handshake, member.crossings, folder, other)
            member.callback(self._mesh.close)
            if saved:
                with member.restoring():
                    self._mesh.restore(saved["links"])

    def run(
        self,
        deliver: Callable[[], None],
        save_outputs: Callable[[], Any],
        stop: threading.Event,
        speed: float | None,
        tell: Callable[[str], None],
        attend: Callable[[], bool],
    ) -> None:
        """With checkpoints, a stop is a pause: nothing is flushed, so that the run can go on as if unbroken.

        `attend` is called between strides, also while none can be made, and says whether it changed the run.
        """
        self._deliver, self._save_outputs, self._tell, self._attend = deliver, save_outputs, tell, attend
        self._said_away: set[str] = set()
        self._began = time.monotonic()
        engine = self.engine
        with engine.guarded():
            self._secure()
            status = self._work(stop, speed)
            if status == "finished" and not self._take_leave(stop):
                status = "paused" if self._member.checkpoints else "stopped"
            engine.close(status)

    def _work(self, stop: threading.Event, speed: float | None) -> str:
        engine, mesh, keeps_state = self.engine, self._mesh, self._member.checkpoints is not None
        start, is_dirty, is_busy = engine.position, False, True
        interval = LIVE_CHECKPOINT_EVERY_S if self._is_live else CHECKPOINT_EVERY_S
        while not self._is_finished():
            if self._attend():
                # Before any peer sees its effect, since a replay would not repeat it.
                self._secure()
            is_busy = self._listen(0 if is_busy else _POLL_S if self._is_live or speed else _IDLE_POLL_S)
            failure = self._failure()
            if keeps_state and failure:
                raise failure
            if keeps_state and stop.is_set():
                self._secure()
                return "paused"
            if (
                failure
                or stop.is_set()
                or (mesh and not keeps_state and any(s.stopping for s in mesh.statuses.values()))
            ):
                self._stop(failure)
                return "stopped"
            limit = start + (time.monotonic() - self._began) * speed if speed else math.inf
            is_paced = bool(speed) and not any(
                step.is_behind(limit - _POLL_S * 4 * (speed or 0)) for step in self._active()
            )
            if not is_paced or is_busy:
                is_busy |= engine.advance(limit if mesh is None or self._is_live else min(limit, mesh.horizon))
                self._pass_on()
            is_dirty |= is_busy
            age = time.monotonic() - self._secured_at
            is_holding_up = (
                mesh is not None
                and not self._is_live
                and (
                    (not is_busy and age > _IDLE_CHECKPOINT_AFTER_S)
                    or mesh.position()[0] > mesh.safe_position[0] + mesh.window / 3
                )
            )
            # A live backlog would be saved anew, and grow, with each checkpoint.
            is_behind = any(any(step.surplus) for step in self._active() if step.live)
            if (
                is_dirty
                and not engine.source_error
                and (not keeps_state or ((age > interval or is_holding_up) and not is_behind))
            ):
                self._secure()
                is_dirty = False
            if mesh:
                mesh.send()
            elif not is_busy:
                stop.wait(_POLL_S) if speed else engine.wait()
        return "finished"

    def links(self) -> list[dict[str, Any]]:
        return self._mesh.links() if self._mesh else []

    def _active(self) -> list[Any]:
        return [step for step in self.engine.network.sources if not step.finished]

    def _is_finished(self) -> bool:
        arriving = [inbox.stream for inbox in self._mesh.inboxes.values()] if self._mesh else []
        steps = self.engine.network.steps.values()
        is_over = all(step.finished for step in steps) and all(stream.ended for stream in arriving)
        return is_over and not self.engine.source_error

    def _listen(self, timeout: float) -> bool:
        if self._mesh is None:
            return False
        has_data = self._mesh.receive(timeout)
        if self._member.clocks:
            self._member.clocks.ping()
        away = set(self._mesh.awaited_and_away() if time.monotonic() - self._began > _SAY_AWAY_AFTER_S else ())
        if away - self._said_away:
            self._tell(self._member.handshake.waiting_for(sorted(away)))
        self._said_away = away
        return has_data

    def _failure(self) -> Exception | None:
        for status in self._mesh.statuses.values() if self._mesh else ():
            if status.failure:
                return PeerError(f"host '{status.host}' failed: {status.failure[:2000]}")
        return self.engine.source_error

    def _pass_on(self) -> None:
        self._deliver()
        if self._mesh:
            self._mesh.gather()
            if not (self._is_live and self._member.checkpoints):
                self._mesh.release()
                self._mesh.send()

    def _secure(self) -> None:
        """Make all progress so far safe: by a checkpoint if there are any, and otherwise by saying so."""
        member, mesh = self._member, self._mesh
        if member.checkpoints:
            with self.engine.paused(), self.probes.hidden():
                network, clocks = self.engine.network.save(), member.clocks and member.clocks.save()
            state = {
                "network": network,
                "clocks": clocks,
                "links": mesh and mesh.save(),
                "outputs": self._save_outputs(),
                "entries": self.entries,
            }
            member.checkpoint({**state, "complete": self._is_complete})
        if mesh:
            mesh.secure()
            mesh.release()
        self._secured_at = time.monotonic()

    def _stop(self, failure: Exception | None) -> None:
        """End the sources on every host and let the rest drain, but wait only so long for the others."""
        engine, mesh = self.engine, self._mesh
        deadline = time.monotonic() + _STOP_WITHIN_S
        if mesh:
            mesh.stopping = True
            mesh.send()
        engine.stop_sources(self._pass_on)
        while mesh and time.monotonic() < deadline and not any(each.failure for each in mesh.statuses.values()):
            engine.schedule.settle()
            self._pass_on()
            self._secure()
            mesh.send()
            if mesh.is_delivered and all(inbox.stream.ended for inbox in mesh.inboxes.values()):
                break
            mesh.receive(_POLL_S)
        if mesh:
            if not mesh.is_delivered:
                self._notes.append("it stopped before its peers had confirmed all that it sent")
            for inbox in mesh.inboxes.values():
                if not inbox.stream.ended:
                    self._notes.append(f"it stopped before the end of '{inbox.stream.name}' had come")
                    end_stream(inbox.stream)
        engine.flush(self._pass_on)
        if failure:
            raise failure
        self._last_words()

    def _take_leave(self, stop: threading.Event) -> bool:
        """Stay until the peers have all they need; false if stopped first. One that is owed data is waited for."""
        mesh = self._mesh
        self._secure()
        if mesh is None or self._is_complete:
            return True
        while not (mesh.is_delivered or stop.is_set()):
            mesh.send()
            self._attend()
            self._listen(_POLL_S)
            mesh.secure()
            if failure := self._failure():
                raise failure
        if not mesh.is_delivered:
            self._notes.append("it stopped before its peers had confirmed all that it sent")
            return False
        self._secure()
        mesh.is_settled, patience = True, Every(_GIVE_UP_AFTER_S, at_once=False)
        while mesh.is_needed and not stop.is_set() and not (patience() and mesh.away):
            mesh.send()
            mesh.receive(_POLL_S)
        self._is_complete = not mesh.is_needed
        self._secure()
        self._last_words()
        return True

    def _last_words(self) -> None:
        until = time.monotonic() + _LAST_WORDS_S
        while self._mesh and time.monotonic() < until:
            self._mesh.send()
            time.sleep(_POLL_S)

    def add_to(self, record: dict[str, Any]) -> None:
        line = self._member.clocks.line if self._member.clocks else None
        record["notes"] += [*self._notes, *(self._mesh.notes() if self._mesh else ()), *(line.notes() if line else ())]
        if line:
            record["clocks"] = {self._member.name: line.report()}
