from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowcore.core.errors import InputError
from flowcore.formats import list_contents, open_events, open_signal
from flowcore.formats.times.stamps import stamp_of

# 250 Hz, with a hole, through a night on which day and month could be confused.
NUMBERS = np.delete(np.arange(100), range(60, 70))
START = datetime(2024, 2, 1, 23, 59, 59, 800_000)
EPOCH_MS = 1_706_831_999_800
TRUTH = np.where(np.isin(np.arange(100), NUMBERS), np.arange(100), np.nan)[:, None]


def formatted(form):
    return lambda ms: (START + timedelta(milliseconds=ms)).strftime(form)


# The heading, each time's cell, and the start that the reader should tell.
FORMS = {
    "epoch s": ("timestamp", lambda ms: f"{(EPOCH_MS + ms) / 1000:.3f}", START.replace(tzinfo=UTC)),
    "epoch ms": ("timestamp", lambda ms: EPOCH_MS + ms, START.replace(tzinfo=UTC)),
    "epoch µs": ("unix time", lambda ms: (EPOCH_MS + ms) * 1000, START.replace(tzinfo=UTC)),
    "epoch ns": ("time", lambda ms: (EPOCH_MS + ms) * 10**6 + 1, START.replace(tzinfo=UTC)),
    "time of day": ("time", formatted("%H:%M:%S.%f"), None),
    "any heading": ("Uhrzeit", formatted("%H:%M:%S.%f"), None),
    "twelve hours": ("time", formatted("%I:%M:%S.%f %p"), None),
    "colon before ms": ("time", lambda ms: formatted("%H:%M:%S:%f")(ms)[:-3], None),
    "decimal comma": ("time", formatted('"%H:%M:%S,%f"'), None),
    "minutes": ("time", formatted("%M:%S.%f"), None),
    "iso": ("datetime", formatted("%Y-%m-%dT%H:%M:%S.%f"), START),
    "iso, shortest": ("time", lambda ms: START + timedelta(milliseconds=ms), START),
    "utc": ("time", formatted("%Y-%m-%d %H:%M:%S.%fZ"), START.replace(tzinfo=UTC)),
    "zone": ("time", formatted("%Y-%m-%dT%H:%M:%S.%f+02:00"), START.replace(tzinfo=timezone(timedelta(hours=2)))),
    "two columns": ("Date,Time", formatted("%Y-%m-%d,%H:%M:%S.%f"), START),
    "day as a number": ("Date,Time", lambda ms: f"{45323 + (ms >= 200)},{formatted('%H:%M:%S.%f')(ms)}", START),
    "day first": ("Date,Time", formatted("%d/%m/%Y,%H:%M:%S.%f"), START),
    "month first": ("time", formatted("%m/%d/%y %I:%M:%S.%f\u202f%p"), START),
    "points": ("time", formatted("%d.%m.%Y %H:%M:%S.%f"), START),
    "month's name": ("time", formatted("%d-%b-%Y %H:%M:%S.%f"), START),
    "physionet": ("'Time and date'", formatted("'[%H:%M:%S.%f %d/%m/%Y]'"), START),
}


def table(heading, cell):
    return f"{heading},x\n" + "".join(f"{cell(4 * number)},{number}\n" for number in NUMBERS.tolist())


def events_of(path, **hints):
    with open_events(path, **hints) as reader:
        return np.concatenate([piece["time_s"] for piece in reader]), reader


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time_gives_the_same_signal_and_events(form, save, load):
    heading, cell, started = FORMS[form]
    path = save(table(heading, cell))
    values, signal = load(path, ["1"])
    assert_array_equal(values, TRUTH)
    assert (signal.spec.rate, signal.spec.names, signal.started) == (250, ("x",), started)
    times, events = events_of(path)
    assert_allclose(times - signal.first_time, NUMBERS / 250, atol=1e-6, rtol=0)
    assert (list(events.spec.fields), events.started) == (["x"], started)


def test_clock_times_need_no_header(save, load):
    values, reader = load(save(table("", formatted("%H:%M:%S.%f")).partition("\n")[2]))
    assert_array_equal(values, TRUTH)
    assert reader.spec.names == ("ch2",)


def test_a_spreadsheets_dates_are_told_by_their_step(save, load):
    days = (START - datetime(1899, 12, 30)) / timedelta(days=1)
    values, reader = load(save(table("time", lambda ms: f"{days + ms / 86_400_000:.10f}")))
    assert_array_equal(values, TRUTH)
    assert reader.spec.rate == 250 and abs(reader.started - START) < timedelta(milliseconds=1)


def test_nanoseconds_since_1970_keep_their_last_digits(save, load):
    # A float holds such a time only to 256 ns.
    values, reader = load(save(table("time_ns", lambda ms: EPOCH_MS * 10**6 + 25 * ms)))
    assert_array_equal(values, TRUTH)
    assert reader.spec.rate == 1e7


@pytest.mark.parametrize(
    ("heading", "cell", "unit", "rate"),
    [
        ("time", lambda ms: 1000 * ms, "us", 250),
        ("time", lambda ms: 1_500_000_000 + 1000 * ms, "µs", 250),
        ("time", lambda ms: f"{ms // 240}:{ms // 4 % 60:02}", "s", 1),
        ("time", lambda ms: f"{ms // 240}:{ms // 4 % 60:02}", "min", 1 / 60),
    ],
)
def test_an_unknown_unit_is_asked_for(heading, cell, unit, rate, save, drain):
    path = save(table(heading, cell))
    with pytest.raises(InputError, match="--time-unit"):
        open_signal(path)
    with open_signal(path, time_unit=unit) as reader:
        assert_array_equal(drain(reader), TRUTH)
    assert reader.spec.rate == rate
    assert_allclose(np.diff(events_of(path, time_unit=unit)[0]), np.diff(NUMBERS) / rate)


def test_a_stated_unit_is_kept(save):
    with open_signal(save(table("time_ms", int)), time_unit="us") as reader:
        assert reader.spec.rate == 250 and "--time-unit us is not used" in reader.notes[0]


def test_a_given_rate_outweighs_a_clock_that_fits_none(save, load):
    values, reader = load(save("time,x\n12:00:00,1\n12:00:00,2\n12:00:00,3\n"), rate=100)
    assert values[:, 0].tolist() == [1, 2, 3] and "holes in them go unseen" in reader.notes[0]


def test_days_apart_the_order_of_day_and_month_must_show(save):
    rows = "01/02/2024 08:00,120\n01/03/2024 08:00,125\n"
    with pytest.raises(InputError, match=r":3: .*01/02/2024.*the day or the month"):
        open_events(save("time,sbp\n" + rows))
    for text, days in {
        "time (mm/dd/yyyy),sbp\n" + rows: 1,
        "time (dd/mm/yyyy),sbp\n" + rows: 29,
        "time,sbp\n" + rows + "01/03/2024 08:00,1\n" * 500 + "01/13/2024 08:00,1\n": 1,
        "time,sbp\n" + rows + "01/03/2024 08:00,1\n" * 500 + "13/03/2024 08:00,1\n": 29,
    }.items():
        assert np.diff(events_of(save(text))[0])[0] == days * 86_400


def test_a_clock_that_goes_back_is_shown_as_written(save):
    with pytest.raises(InputError, match=r":3: the time goes back from 02:59:59\.000 to 02:00:00\.000"):
        events_of(save("time,note\n02:59:59,a\n02:00:00,b\n"))


def test_rows_that_keep_no_rate_are_listed_as_events(save):
    contents = list_contents(save("time,note\n08:00:00,drug\n08:10:30,flush\n"))
    assert (contents.channels, contents.events[0].count, contents.events[0].fields) == ([], 2, ("note",))


@given(st.datetimes(datetime(1900, 1, 1), datetime(2400, 1, 1)), st.integers(-14 * 60, 14 * 60))
def test_iso_dates_are_read_as_python_reads_them(date, minutes):
    date = date.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    stamp = stamp_of(date.isoformat())
    assert (stamp.seconds, stamp.nanos) == (date.replace(microsecond=0).timestamp(), date.microsecond * 1000)


@pytest.mark.parametrize("text", ["2023-02-29", "12:61:00", "13:00 PM", "1.5", "1-2", "12:00:00 x", "1.2.3", ""])
def test_other_text_is_no_time(text):
    assert stamp_of(text) is None
