"""Limit how often something may be tried."""

import math
import threading
import time
from collections import OrderedDict

from ..refusal import RefusalError

_MOST_KEYS = 50_000


class Throttle:
    """A Throttle allows at most `most` attempts for each key in any `within_s` seconds. A restart forgets them."""

    def __init__(self, most: int, within_s: float) -> None:
        self._most, self._within_s = most, within_s
        self._attempts: OrderedDict[str, list[float]] = OrderedDict()
        self._lock = threading.Lock()

    def attempt(self, key: str) -> None:
        """Count an attempt, or refuse it.

        It counts before its outcome is known, so parallel ones cannot pass the limit.
        """
        now = time.monotonic()
        with self._lock:
            recent = [each for each in self._attempts.get(key, ()) if each > now - self._within_s]
            if len(recent) >= self._most:
                wait = math.ceil(recent[0] + self._within_s - now)
                raise RefusalError(429, f"Too many attempts. Try again in {math.ceil(wait / 60)} min.", wait)
            self._attempts[key] = [*recent, now]
            self._attempts.move_to_end(key)
            if len(self._attempts) > _MOST_KEYS:
                self._attempts.popitem(last=False)

    def forgive(self, key: str) -> None:
        """Take back the last attempt."""
        with self._lock:
            if attempts := self._attempts.get(key):
                attempts.pop()
