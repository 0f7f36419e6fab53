"""What a report remembers of a stream of events."""

from collections import Counter

import numpy as np

from ..core.streams import Events, EventSpec, Samples
from .closeup import FIRST_LIVE_WINDOWS, Windows
from .envelope import Envelope

MOST_SAMPLED = 10_000
MOST_LISTED = 40
MOST_MARKS = 100
_MOST_ON_A_TIMELINE = 2000
_LONGEST_CURVE = 100_000
_BATCH = 1024
_TICK_S = 1e-3


class EventLog:
    """An EventLog keeps exact counts and extremes, the first events, and a sample. Call `flush` before reading it.

    `sample` has a row of times and one for each of `numeric`. It is drawn at random: every n-th event
    would miss one half of an alternating rhythm.
    """

    def __init__(self, spec: EventSpec, windows: Windows) -> None:
        self.spec = spec
        self.numeric = [name for name, kind in spec.fields.items() if kind is not str]
        leading = next(iter(spec.fields), None)
        #: The first field if it is text, as in modes and alarms: it then says what each event is.
        self.named_by = leading if leading is not None and spec.fields[leading] is str else None
        self.count = 0
        self.first: list[dict[str, float | str]] = []
        self.tallies = {name: Counter[str]() for name, kind in spec.fields.items() if kind is str}
        self.sample = np.empty((1 + len(self.numeric), 0))
        self.envelope = Envelope(1 + len(self.numeric), 1024)
        #: Whether rows of one time form a curve over `offset_ms`, as an average of epochs does, and the latest such.
        self.is_a_curve = leading == "offset_ms" and self.numeric == list(spec.fields)
        self.curve = self.sample
        self._marks: dict[int, Samples] = {}
        self._windows = windows
        self._random = np.random.default_rng(0)
        self._sample_keys = np.empty(0)
        self._batch: list[Events] = []
        self._flushed = 0

    def add(self, block: Events) -> None:
        if len(block):
            self._batch.append(Events.of({name: column.copy() for name, column in block.columns.items()}))
            self.count += len(block)
            if self.count - self._flushed >= _BATCH:
                self.flush()

    def flush(self) -> None:
        if not self._batch:
            return
        events = Events.join(self._batch)
        self._batch, self._flushed = [], self.count
        room = (_MOST_ON_A_TIMELINE if self.named_by else MOST_LISTED) - len(self.first)
        self.first += Events.of({name: column[:room] for name, column in events.columns.items()})
        for name, tally in self.tallies.items():
            for text, count in Counter(events[name].tolist()).items():
                if text in tally or len(tally) < MOST_LISTED:
                    tally[text] += count
        table = np.array([events[name] for name in ("time_s", *self.numeric)], np.float64)
        table[np.isinf(table)] = np.nan
        if self.is_a_curve:
            rows = np.hstack([self.curve, table])
            self.curve = rows[:, rows[0] == rows[0, -1]][:, :_LONGEST_CURVE]
        since_origin = np.nan_to_num(table[0] - self._windows.origin).clip(0, 1e15)
        self.envelope.add_scattered((since_origin / _TICK_S).astype(np.int64), table)
        self._keep_sample(table)
        self._keep_marks(table[0], since_origin)

    def _keep_sample(self, table: Samples) -> None:
        self.sample = np.hstack([self.sample, table])
        self._sample_keys = np.append(self._sample_keys, self._random.random(table.shape[1]))
        if len(self._sample_keys) > MOST_SAMPLED:
            drawn = np.sort(np.argpartition(self._sample_keys, MOST_SAMPLED)[:MOST_SAMPLED])
            self.sample, self._sample_keys = self.sample[:, drawn], self._sample_keys[drawn]

    def _keep_marks(self, times: Samples, since_origin: Samples) -> None:
        windows = since_origin // self._windows.length
        for window in map(int, np.unique(windows)):
            if window in self._marks or len(self._marks) < FIRST_LIVE_WINDOWS or Windows.always_kept(window):
                marks = np.append(self._marks.get(window, ()), times[windows == window])
                self._marks[window] = marks[: MOST_MARKS + 1].copy()

    @property
    def is_a_table(self) -> bool:
        """Tell whether there are few rows of many figures, as in a day's summary, which plots would only obscure."""
        return 0 < self.count <= MOST_LISTED and len(self.numeric) > (8 if self.count > 1 or self.named_by else 0)

    @property
    def has_a_curve(self) -> bool:
        return self.curve.shape[1] > 1

    @property
    def fits_a_timeline(self) -> bool:
        return bool(self.named_by and self.count == len(self.first) == self.tallies[self.named_by].total())

    @property
    def thinned(self) -> bool:
        return self.count > MOST_SAMPLED

    @property
    def start(self) -> float:
        return float(np.fmin.reduce(self.envelope.low[0], initial=np.inf))

    @property
    def end(self) -> float:
        return float(np.fmax.reduce(self.envelope.high[0], initial=self._windows.origin))

    def between(self, start: float, stop: float) -> Samples | None:
        """Return the times of all events in a span, or None if they are too many or were not all kept."""
        times = self.sample[0]
        if self.thinned:
            inset = self._windows.length * 1e-6
            kept = []
            for window in {self._windows.holding(start + inset), self._windows.holding(stop - inset)}:
                if window not in self._marks and not Windows.always_kept(window):
                    return None
                kept.append(self._marks.get(window, np.empty(0)))
            if max(map(len, kept)) > MOST_MARKS:
                return None
            times = np.sort(np.concatenate(kept))
        times = times[(start <= times) & (times < stop)]
        return times if len(times) <= MOST_MARKS else None

    def statistics(self, field: str) -> tuple[int, float, float, float]:
        """Return how many events have a value, and its median (of the sample), lowest and highest."""
        row = 1 + self.numeric.index(field)
        values = self.sample[row][~np.isnan(self.sample[row])]
        return (
            int(self.envelope.present[row].sum()),
            2 * float(np.median(values / 2)) if len(values) else np.nan,  # halved, so as not to overflow
            float(np.fmin.reduce(self.envelope.low[row], initial=np.nan)),
            float(np.fmax.reduce(self.envelope.high[row], initial=np.nan)),
        )
