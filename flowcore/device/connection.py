"""Keeps a live device connected, and measures how long it was away."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..core.errors import InputError
from .transports import READ_TIMEOUT_S, Transport

FIRST_BYTES_WITHIN_S = 10.0
_RETRY_EVERY_S = 0.2
# Bytes gather for this long between reads, so that a fast device does not fill the queue with crumbs.
_GATHER_S = 0.01
_FEW_BYTES = 1024
_MEASURE_FOR_S = 2.0
_BETWEEN_LAST_COMMANDS_S = 0.03
_LINGER_S = 1.0


@dataclass(frozen=True)
class Outage:
    """The device has been away for `seconds` more, by the clock. A long absence is told in many short outages."""

    seconds: float
    reason: str


class Connection:
    """A connection opens at once, and raises OSError if it cannot. Later failures are outages, and it reconnects.

    `away_s` is how long ago an earlier process last read the device, if this one continues its run.
    """

    def __init__(self, connect: Callable[[], Transport], bytes_per_second: float, away_s: float | None = None) -> None:
        self._connect, self._bytes_per_second = connect, bytes_per_second
        self._transport: Transport | None = connect()
        self._opened_at = self._accounted_to = self._tried_at = time.monotonic()
        self._commands: deque[bytes] = deque()
        self._has_spoken = False
        self._away = ""
        self._steady_bytes, self._steady_s = 0, 0.0
        if away_s is not None:
            self._accounted_to -= away_s
            self._has_spoken, self._away = True, "the run was not running"

    def poll(self) -> list[bytes | Outage]:
        """Return what has happened since the last call, in order."""
        data = self._read()
        now = time.monotonic()
        quiet = now - self._accounted_to
        if not (data or self._has_spoken):
            if quiet > FIRST_BYTES_WITHIN_S:
                cause = f"the device sent nothing in {FIRST_BYTES_WITHIN_S:g} s"
                raise InputError(cause, "check its power, its cable and the port's name")
            return []
        if not (data or self._away) and self._transport and quiet > self._transport.patience_s:
            self._away = "the device fell silent"
            if self._transport.may_stall:
                # Bytes that came late would be counted twice: as lost, and as samples.
                self._disconnect()
        arrivals: list[bytes | Outage] = []
        if self._away and self._has_spoken:
            arrivals.append(Outage(max(quiet - len(data) / self._bytes_per_second, 0), self._away))
            self._accounted_to = now
        if data:
            arrivals.append(data)
            if self._has_spoken and not self._away:
                self._steady_bytes, self._steady_s = self._steady_bytes + len(data), self._steady_s + quiet
            self._accounted_to, self._has_spoken, self._away = now, True, ""
            if len(data) < _FEW_BYTES:
                time.sleep(_GATHER_S)
        return arrivals

    def send(self, command: bytes) -> None:
        """Keep a command for the next `flush`. Only this method may be called from another thread."""
        self._commands.append(command)

    def flush(self) -> None:
        """Write the waiting commands."""
        while self._commands:
            self._write(self._commands.popleft())

    def age_s(self) -> float:
        return time.monotonic() - self._opened_at

    def quiet_s(self) -> float | None:
        """Return how long ago the stream was last brought up to date, or None before its first byte."""
        return time.monotonic() - self._accounted_to if self._has_spoken else None

    def measured_bytes_per_second(self) -> float | None:
        """Return the speed by the clock, outages aside, or None if it is too early to say."""
        return self._steady_bytes / self._steady_s if self._steady_s >= _MEASURE_FOR_S else None

    def close(self) -> None:
        """Write the waiting commands, each followed by a pause and a read: a socket closed at once may drop them."""
        deadline = time.monotonic() + _LINGER_S
        try:
            while self._commands:
                self._write(self._commands.popleft())
                # A read reconnects, which is only of use to a further command.
                if (self._transport or self._commands) and time.monotonic() < deadline:
                    time.sleep(_BETWEEN_LAST_COMMANDS_S)
                    self._read()
        finally:
            self._disconnect()

    def _write(self, data: bytes) -> None:
        # A failure shows in the next read, after the bytes that had still arrived.
        if self._transport:
            with suppress(OSError):
                self._transport.write(data)

    def _read(self) -> bytes:
        try:
            if self._transport is None:
                if time.monotonic() - self._tried_at < _RETRY_EVERY_S:
                    time.sleep(READ_TIMEOUT_S)
                    return b""
                self._tried_at = time.monotonic()
                self._transport = self._connect()
            return self._transport.read()
        except OSError:
            self._away = self._away or "the device was disconnected"
            self._disconnect()
            return b""

    def _disconnect(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with suppress(OSError):
                transport.close()
