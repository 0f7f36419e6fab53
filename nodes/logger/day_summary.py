"""The figures of ambulatory blood pressure monitoring, from every beat of a day."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Signal, Spec, param
from flowcore.authoring import Samples

from ..dsp.checks import seconds_of_day
from .day_figures import (
    AVERAGED,
    LEAST_FOR_AASI,
    LEAST_FOR_PERIOD,
    LEAST_FOR_VARIABILITY,
    LEAST_SYSTOLIC_SD_MMHG,
    Means,
    Spread,
    dipping_class,
)

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_LEAST_USABLE_S = 20.0  # of a minute, for its mean to count as a reading
_WHOLE_DAY_READINGS = 1008  # 70 % of a day's minutes
# An end this little past the hour is rounding.
_SLACK_S = 1e-6

_HOURLY = {**dict.fromkeys((*AVERAGED, "usable_pct"), float), "clock": str}
# The most telling come first, since a report's table may not have room for all.
_SUMMARY = {
    "dipping": str,
    **dict.fromkeys(("sbp_mmHg", "dbp_mmHg", "hr_bpm", "pwv_m_s", "aasi", "usable_pct", "dipping_ratio"), float),
    **dict.fromkeys(("day_sbp_mmHg", "day_dbp_mmHg", "night_sbp_mmHg", "night_dbp_mmHg", "ptt_ms"), float),
    **dict.fromkeys(("sbp_sd_mmHg", "sbp_arv_mmHg", "dbp_sd_mmHg", "dbp_arv_mmHg"), float),
    **dict.fromkeys(("map_mmHg", "day_pwv_m_s", "night_pwv_m_s"), float),
}


@dataclass
class _State:
    #: The beats of the open hour and later ones: a row of times, and one for each of AVERAGED.
    beats: list[Samples] = field(default_factory=list)
    last_beat: float = -math.inf
    samples: int = 0
    hours: int = 0
    usable: float = 0.0
    #: The time up to which beats have been counted as usable; it may lie in the open hour.
    covered_to: float = -math.inf
    whole: Means = field(default_factory=Means)
    day: Means = field(default_factory=Means)
    night: Means = field(default_factory=Means)
    spread: Spread = field(default_factory=Spread)


class DaySummary(Node):
    """Give hourly, day and night means, dipping, variability, AASI and the share of usable time.

    Means are over beats. Time is usable if it lies within a beat that has pressures and a rate. Each minute with
    20 s of it gives a reading: its mean pressures. SD and average real variability (`arv`, the mean change from
    one minute to the next) need 10 readings. `aasi` is 1 less the slope of diastolic on systolic readings, and
    needs 60, with a systolic SD of 3 mmHg. Day and night need `start_time`, and 60 readings each. `dipping_ratio`
    is night over day systolic pressure: an extreme dipper up to 0.8, a dipper to 0.9, a non-dipper to 1, else a riser.

    Hours follow the clock if `start_time` is given, and otherwise count from the start.
    """

    inputs = {
        "beats": Input("events", "Beats, as from `pressure_beats` or `transit_time`.", fields=AVERAGED[:4]),
        "clock": Input(doc="The signal that the beats are from, which tells where the record starts and ends."),
    }
    outputs = {
        "summary": Output("events", "One row, dated at the end."),
        "hourly": Output("events", "One for each hour or part of one, dated at its start."),
    }
    latency = float(_HOUR)
    state: _State

    start_time: str | None = param("The time of day at the first sample, as in 08:30.", default=None)
    night_start: str = param("The time of day at which night begins.", default="22:00")
    night_end: str = param("The time of day at which it ends.", default="06:00")

    def setup(self, beats: EventSpec, clock: Spec) -> tuple[EventSpec, EventSpec]:
        self._start_of_day = seconds_of_day(self.start_time, "start_time") if self.start_time else None
        self._night_start = seconds_of_day(self.night_start, "night_start")
        self._night_length = (seconds_of_day(self.night_end, "night_end") - self._night_start) % _DAY
        if not self._night_length:
            raise SetupError("the night ends when it starts", "give two times, as 22:00 and 06:00", "night_end")
        self._clock = clock
        self._first_hour = clock.start - (self._start_of_day or 0) % _HOUR
        simulated = beats.simulated or clock.simulated
        self._summary, self._hourly = EventSpec(_SUMMARY, simulated), EventSpec(_HOURLY, simulated)
        return self._summary, self._hourly

    def start(self) -> _State:
        return _State()

    def process(self, beats: Events, clock: Samples) -> tuple[None, Events | None]:
        state = self.state
        state.samples += len(clock)
        if count := len(beats):
            columns = beats.columns
            rows = [columns[name] if name in columns else np.full(count, np.nan) for name in ("time_s", *AVERAGED)]
            state.beats.append(np.array(rows, np.float64))
            state.last_beat = float(rows[0][-1])
        hours = []
        while self._hour_start + _HOUR <= self.now and self._hour_start + _HOUR <= self._end:
            hours.append(self._close_hour())
        return None, self._hourly.events(hours) if hours else None

    def finish(self) -> tuple[Events | None, Events]:
        hours = []
        while self.state.beats or self._end > max(self._hour_start, self._clock.start) + _SLACK_S:
            hours.append(self._close_hour())
        return self._summary.events([self._whole_record()]), self._hourly.events(hours)

    @property
    def _hour_start(self) -> float:
        return self._first_hour + _HOUR * self.state.hours

    @property
    def _end(self) -> float:
        return max(self._clock.time(self.state.samples), self.state.last_beat)

    def _close_hour(self) -> dict[str, object]:
        state, hour_start = self.state, self._hour_start
        beats = np.concatenate([np.empty((1 + len(AVERAGED), 0)), *state.beats], axis=1)
        count = int(beats[0].searchsorted(hour_start + _HOUR))
        state.beats = [beats[:, count:].copy()] if count < beats.shape[1] else []
        times, values = beats[0, :count], beats[1:, :count]
        edges = np.clip(hour_start + _MINUTE * np.arange(61.0), self._clock.start, self._end)
        usable = self._usable_seconds(times, values, edges)

        minutes = ((times - hour_start) // _MINUTE).astype(np.intp).clip(0, 59)
        known = np.isfinite(values)
        counts = np.array([np.bincount(minutes, row, 60) for row in known], np.float64)
        sums = np.array([np.bincount(minutes, row, 60) for row in np.where(known, values, 0)], np.float64)
        is_reading = (usable >= _LEAST_USABLE_S) & (counts[:2] > 0).all(axis=0)
        hour = Means()
        for means in (hour, state.whole):
            means.add(sums, counts, is_reading)
        state.spread.add(np.where(is_reading, sums[:2] / np.maximum(counts[:2], 1), np.nan))
        clock = ""
        if self._start_of_day is not None:
            on_the_hour = (self._start_of_day // _HOUR + state.hours) % 24
            clock = f"{on_the_hour:02.0f}:00"
            middles = on_the_hour * _HOUR + _MINUTE * np.arange(0.5, 60)
            at_night = (middles - self._night_start) % _DAY < self._night_length
            for means, chosen in ((state.night, at_night), (state.day, ~at_night)):
                means.add(sums[:, chosen], counts[:, chosen], is_reading[chosen])
        state.hours, state.usable = state.hours + 1, state.usable + float(usable.sum())
        share = _percent(usable.sum(), edges[-1] - edges[0])
        return {"time_s": edges[0], **hour.figures(), "usable_pct": share, "clock": clock}

    def _usable_seconds(self, times: Samples, values: Samples, edges: Samples) -> Samples:
        """Return the seconds between each two edges that lie within a whole beat. Overlapping beats count once."""
        rates = values[AVERAGED.index("hr_bpm")]
        is_whole = np.isfinite(values[:2]).all(axis=0) & (rates > 0)
        ends = np.maximum.accumulate(
            np.concatenate([[max(self.state.covered_to, edges[0])], times[is_whole] + 60 / rates[is_whole]])
        )
        starts = np.concatenate([edges[:1], np.maximum(times[is_whole], ends[:-1])])
        self.state.covered_to = float(ends[-1])
        covered = np.cumsum(ends - starts)
        begun = starts.searchsorted(edges, "right") - 1
        return np.asarray(np.diff(covered[begun] - np.maximum(ends[begun] - edges, 0)))

    def _whole_record(self) -> dict[str, object]:
        state = self.state
        row: dict[str, object] = {"time_s": self._end, **state.whole.figures(), "aasi": state.spread.aasi}
        row["usable_pct"] = _percent(state.usable, self._end - self._clock.start)
        day, night = state.day.figures(LEAST_FOR_PERIOD), state.night.figures(LEAST_FOR_PERIOD)
        for name in ("sbp_mmHg", "dbp_mmHg", "pwv_m_s"):
            row[f"day_{name}"], row[f"night_{name}"] = day[name], night[name]
        ratio = night["sbp_mmHg"] / day["sbp_mmHg"] if day["sbp_mmHg"] > 0 else math.nan
        row["dipping_ratio"], row["dipping"] = ratio, dipping_class(ratio)
        row["sbp_sd_mmHg"], row["dbp_sd_mmHg"] = state.spread.deviation
        row["sbp_arv_mmHg"], row["dbp_arv_mmHg"] = state.spread.real_variability
        return row

    def notes(self) -> Iterable[str]:
        state, spread = self.state, self.state.spread
        if self._start_of_day is None:
            yield "no day and night figures without the time of day at the start; give it as in --set start=08:30"
        elif min(state.day.readings, state.night.readings) < LEAST_FOR_PERIOD:
            yield (
                f"no dipping: day and night need {LEAST_FOR_PERIOD} usable minutes each, "
                f"and have {state.day.readings:,} and {state.night.readings:,}"
            )
        if spread.count < LEAST_FOR_AASI:
            yield f"no AASI: it needs {LEAST_FOR_AASI} usable minutes, and has {spread.count}"
        elif math.isnan(spread.aasi):
            yield f"no AASI: systolic pressure varies too little, with an SD under {LEAST_SYSTOLIC_SD_MMHG:g} mmHg"
        elif spread.count < _WHOLE_DAY_READINGS:
            yield f"the AASI rests on {spread.count / 60:.1f} usable hours, so do not compare it with a whole day's"
        if spread.count < LEAST_FOR_VARIABILITY:
            yield f"no variability: it needs {LEAST_FOR_VARIABILITY} usable minutes"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(0.5, 3 * _HOUR, 1.5)
        swing = 10 * np.sin(times / 900) + np.random.default_rng(0).normal(size=len(times))
        beats = Events(
            times, sbp_mmHg=120 + swing, dbp_mmHg=80 + 0.6 * swing, map_mmHg=95 + swing, hr_bpm=40 + 0.1 * swing
        )
        inputs: dict[str, Signal | Events] = {"beats": beats, "clock": Signal(np.zeros(3 * _HOUR), 1)}
        return [Example(inputs=inputs), Example({"start_time": "20:40:30"}, inputs)]


def _percent(part: float, whole: float) -> float:
    return min(100.0, 100 * part / whole) if whole > 0 else math.nan
