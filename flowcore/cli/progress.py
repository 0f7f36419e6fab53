"""The progress bar, shown in a terminal once a run has lasted a moment."""

import math
import sys
import time
from collections.abc import Mapping
from typing import Any

from ..core.node import share_read
from ..core.streams import Block
from ..engine.engine import Engine
from ..run.attachments import Attachment

_SHOW_AFTER_S = 0.7
_EVERY_S = 0.1


def share_done(engine: Engine) -> float | None:
    """Return a share from 0 to 1, or None for a run with no known end."""
    shares = [share for step in engine.sources if (share := share_read(step.node)) is not None]
    by_files = [min(shares)] if shares else []
    by_time = (
        (engine.position - engine.origin) / (engine.end - engine.origin)
        if engine.origin < engine.end < math.inf
        else None
    )
    return max([*by_files, *([] if by_time is None else [by_time])], default=None)


class ProgressBar(Attachment):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._due = time.monotonic() + _SHOW_AFTER_S if sys.stderr.isatty() else math.inf
        self._bar: Any = None

    def deliver(self, blocks: Mapping[str, Block]) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _EVERY_S
        share = share_done(self._engine)
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}, Ctrl-C stops" if share is None else "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            self._bar = tqdm(total=1, initial=share or 0, bar_format=layout, leave=False, dynamic_ncols=True)
        self._bar.n = min(share or 0, 1)
        self._bar.set_description_str(f"{self._engine.position - self._engine.origin:,.0f} s of signal")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
