"""What a process holds as time goes on, and the verdicts on it."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np

#: How far the last third's median may lie above the first third's: a share of it, and an amount.
ALLOWED = {"MB": (0.03, 0), "threads": (0, 0), "descriptors": (0, 1), "checkpoint kB": (0.5, 20), "spool kB": (0, 0)}
LEAST_READINGS = 9

failures = []


def require(holds, claim):
    print(f"  {'ok    ' if holds else 'FAILED'}  {claim}", flush=True)
    if not holds:
        failures.append(claim)


class Watch:
    def __init__(self):
        self._readings = defaultdict(lambda: defaultdict(list))

    def add(self, name, figures):
        for unit, value in figures.items():
            self._readings[name][unit].append(value)

    def look_at(self, name, process):
        # It may end at any moment.
        with suppress(OSError, KeyError):
            folder = Path(f"/proc/{process.pid}")
            status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
            megabytes, descriptors = int(status["VmRSS"].split()[0]) / 1000, len(list((folder / "fd").iterdir()))
            self.add(name, {"MB": megabytes, "threads": int(status["Threads"]), "descriptors": descriptors})

    def require_flat(self, name, title):
        readings, holds, said = self._readings[name], True, []
        if min(map(len, readings.values()), default=0) < LEAST_READINGS:
            require(False, f"{title}: too few readings; make the run longer")
            return
        for unit, values in readings.items():
            early, _, late = map(np.median, np.array_split(values, 3))
            share, amount = ALLOWED[unit]
            holds &= late <= early * (1 + share) + amount
            said.append(f"{early:.4g} → {late:.4g} {unit}")
        require(holds, f"{title}: {', '.join(said)}")
