"""Keeps a live device connected, and measures how long it was away."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..core.errors import InputError
from .transports import READ_TIMEOUT_S, TcpClient, Transport

FIRST_BYTES_WITHIN_S = 10.0
_RETRY_EVERY_S = 0.2
# Bytes gather for this long between reads, so that a fast device does not fill the queue with crumbs.
_GATHER_S = 0.01
_FEW_BYTES = 1024
_MEASURE_FOR_S = 2.0


@dataclass(frozen=True)
class Outage:
    """The device has been away for `seconds` more, by the clock."""

    seconds: float
    reason: str


class Link:
    """Connects at once, and raises OSError if it cannot. Later failures are outages, and it reconnects.

    `away_s` is how long ago an earlier process last read the device, if this one continues its run.
    """

    def __init__(self, connect: Callable[[], Transport], bytes_per_second: float, away_s: float | None = None) -> None:
        self._connect, self._bytes_per_second = connect, bytes_per_second
        self._transport: Transport | None = connect()
        self._accounted_to = self._tried_at = time.monotonic()
        self._has_spoken = False
        self._away = ""
        self._steady_bytes, self._steady_s = 0, 0.0
        if away_s is not None:
            self._accounted_to -= away_s
            self._has_spoken, self._away = True, "the run was not running"

    def poll(self) -> list[bytes | Outage]:
        """What has happened since the last call, in order."""
        data = self._read()
        now = time.monotonic()
        quiet = now - self._accounted_to
        if not (data or self._has_spoken):
            if quiet > FIRST_BYTES_WITHIN_S:
                cause = f"the device sent nothing in {FIRST_BYTES_WITHIN_S:g} s"
                raise InputError(cause, "check its power, its cable and the port's name")
            return []
        if not (data or self._away) and self._transport and quiet > self._transport.patience:
            self._away = "the device fell silent"
            if isinstance(self._transport, TcpClient):
                # Bytes that came late would be counted twice: as lost, and as samples.
                self.close()
        happened: list[bytes | Outage] = []
        if self._away and self._has_spoken:
            happened.append(Outage(max(quiet - len(data) / self._bytes_per_second, 0), self._away))
            self._accounted_to = now
        if data:
            happened.append(data)
            if self._has_spoken and not self._away:
                self._steady_bytes, self._steady_s = self._steady_bytes + len(data), self._steady_s + quiet
            self._accounted_to, self._has_spoken, self._away = now, True, ""
            time.sleep(_GATHER_S * (len(data) < _FEW_BYTES))
        return happened

    @property
    def quiet_s(self) -> float | None:
        """How long ago the stream was last brought up to date; None before its first byte."""
        return time.monotonic() - self._accounted_to if self._has_spoken else None

    def write(self, data: bytes) -> None:
        """With no promise of delivery. A link that is down shows in the next `poll`, after the bytes still in it."""
        if self._transport:
            with suppress(OSError):
                self._transport.write(data)

    def measured_bytes_per_second(self) -> float | None:
        """By the clock, outages aside; None if it is too early to say."""
        return self._steady_bytes / self._steady_s if self._steady_s >= _MEASURE_FOR_S else None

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
            self.close()
            return b""

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with suppress(OSError):
                transport.close()
