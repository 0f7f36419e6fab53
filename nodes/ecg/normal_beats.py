"""Finds the intervals of beats from any source, and tells the normal ones from the rest."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowcore import Events, EventSpec, SetupError
from flowcore.authoring import Samples, conversion, field_unit

_INTERVAL = re.compile(r"(r-?ri?|nni?|ibi|ppi|((r-?r|nn|pp)[-_ ]?)?intervals?)_m?s(ec)?", re.IGNORECASE)
# WFDB's annotation codes. Any other text is taken for a normal beat.
_ECTOPIC_LABELS = list("AaJSVrFejnE/fQ?!")
_OTHER_LABELS = list("[]x()ptu`'^|~+sT*D=\"@")
_RECENT = 10
_SHORTEST, _LONGEST, _LONGEST_IF_MARKED = 0.8, 1.3, 1.7
_LONGEST_MS = 3000.0
# Even a premature beat takes this share of the usual interval.
_ROOM_FOR_A_BEAT = 1 / 3
# The times are the beats' own, and not those of arrival, once so many more intervals agree with them than do not.
_AGREEING_MS, _LEAST_AGREEMENT = 5.0, 3


@dataclass
class Screening:
    """What the stream has shown so far, and the counts for the note."""

    recent: Samples = field(default_factory=lambda: np.empty(0))
    intervals: int = 0
    normal: int = 0
    #: The stated intervals that have agreed with the beats' times, less those that have not.
    agreement: int = 0
    #: The time of the first label that is not a normal beat's. Before it, the others may have been taken out.
    labelled_from: float = math.inf


class NormalBeats:
    """It knows which fields of a stream hold the intervals, and which mark the ectopic beats."""

    def __init__(self, beats: EventSpec) -> None:
        fields = beats.fields
        if fields.get("regular") is str:
            raise SetupError("the field 'regular' holds text", "give it true and false, or 1 and 0", "in")
        named = [name for name, kind in fields.items() if kind is not str and _INTERVAL.fullmatch(name)]
        self._interval = "rr_ms" if "rr_ms" in named else next(iter(named), None)
        self._to_ms = conversion(field_unit((self._interval or "").lower()), "ms") or 1.0
        self.marks = "regular" if "regular" in fields else "label" if fields.get("label") is str else None
        #: A stream with both knows its own gaps, so it needs no rule.
        self.is_trusted = bool(self._interval and self.marks == "regular")

    def rows(self, beats: Events, state: Screening) -> Samples:
        """Return rows of time, interval (ms) and regularity. The interval is NaN where the stream states none."""
        rows = np.empty((3, len(beats)))
        rows[0] = beats["time_s"]
        rows[1] = self._to_ms * beats[self._interval] if self._interval else np.nan
        if self.marks != "label":
            rows[2] = beats["regular"] if self.marks else 1
            return rows
        is_ectopic, is_other = np.isin(beats["label"], _ECTOPIC_LABELS), np.isin(beats["label"], _OTHER_LABELS)
        state.labelled_from = float(rows[0, is_ectopic | is_other].min(initial=state.labelled_from))
        rows[2] = ~is_ectopic
        return rows[:, ~is_other]

    def screen(self, rows: Samples, last_beat: float, state: Screening) -> tuple[Samples, Samples]:
        """Return each beat's interval, or NaN if that cannot be normal, and whether the beat is regular."""
        times, lengths, flags = rows
        elapsed = 1000 * np.diff(times, prepend=last_beat if last_beat > -np.inf else np.nan)
        if not self._interval:
            lengths = elapsed
        is_given = (lengths > 0) & (lengths < np.inf)
        state.intervals += int(np.count_nonzero(is_given))
        is_possible = is_given if self.is_trusted else is_given & (lengths <= _LONGEST_MS)
        usual = np.full(len(times), np.nan)
        usual[is_possible] = _medians_before(lengths[is_possible], state)
        lengths = np.where(is_possible, lengths, np.nan)
        # Where a beat has been taken out, the next interval starts at one that nobody vouches for.
        is_left_out = elapsed - lengths > _ROOM_FOR_A_BEAT * np.fmin(lengths, usual)
        is_left_out &= _agreement_before(np.abs(elapsed - lengths), state) >= _LEAST_AGREEMENT
        if not self.is_trusted:
            is_long = lengths > (_LONGEST_IF_MARKED if self.marks else _LONGEST) * usual
            is_left_out |= is_long & (times < state.labelled_from)
        if not self.marks:
            flags = np.where((lengths < _SHORTEST * usual) | (elapsed == 0) & ~is_given, 0.0, 1.0)
        return np.where(is_left_out, np.nan, lengths), flags

    def note(self, state: Screening) -> str:
        """Return how many intervals were left out and why, or nothing if the stream itself has told."""
        counts = f"{state.intervals - state.normal:,} of {state.intervals:,} intervals are left out"
        usual = f"of the median of the {_RECENT} before"
        if not self.marks:
            return (
                f"no field 'regular' marks ectopic beats, so timing decides: {counts} (those under {_SHORTEST:.0%} or "
                f"over {_LONGEST:.0%} {usual}, over {_LONGEST_MS / 1000:g} s, or after an early or a removed beat)"
            )
        if self.is_trusted or state.intervals == state.normal:
            return ""
        too_long = f"over {_LONGEST_IF_MARKED:.0%} {usual}, " if state.labelled_from == math.inf else ""
        return (
            f"{counts} (those beside a beat that is ectopic by its '{self.marks}', {too_long}"
            f"or over {_LONGEST_MS / 1000:g} s)"
        )


def _agreement_before(errors_ms: Samples, state: Screening) -> Samples:
    """Return the agreement before each interval. An error that is NaN counts neither way."""
    votes = (errors_ms <= _AGREEING_MS).astype(float) - (errors_ms > _AGREEING_MS)
    totals = np.cumsum(np.append(state.agreement, votes))
    state.agreement = int(totals[-1])
    return totals[:-1]


def _medians_before(lengths: Samples, state: Screening) -> Samples:
    """Return the median of the few intervals before each. That of the very first is NaN."""
    known = len(state.recent)
    joined = np.concatenate([np.full(_RECENT - known, np.nan), state.recent, lengths])
    state.recent = joined[_RECENT - known :][-_RECENT:].copy()
    # NaN sorts last.
    ordered = np.sort(sliding_window_view(joined, _RECENT)[:-1], axis=1)
    places = np.arange(len(lengths))
    counts = np.minimum(known + places, _RECENT)
    medians: Samples = (ordered[places, (counts - 1) // 2] + ordered[places, counts // 2]) / 2
    return medians
