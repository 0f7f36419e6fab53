import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.core.streams import Missing
from flowcore.formats import open_signal


def table(times, numbers=None, form=".3f", heading="time_s"):
    numbers = range(len(times)) if numbers is None else numbers.tolist()
    rows = zip(np.asarray(times).tolist(), numbers, strict=True)
    return f"{heading},x\n" + "".join(f"{time:{form}},{number}\n" for time, number in rows)


def assert_in_place(values, numbers):
    """Each row's value is its true sample number."""
    truth = np.full(numbers[-1] + 1, np.nan)
    truth[numbers] = numbers
    assert_array_equal(values[:, 0], truth)


@pytest.mark.parametrize("rate", [0.5, 62.5, 128, 256, 2000 / 7, 1000 / 3, 360, 512, 700, 800, 990, 1024, 4000])
def test_the_exact_rate_is_recovered_from_milliseconds(rate, save, load):
    values, reader = load(save(table(np.arange(5000) / rate)))
    assert reader.spec.rate == rate
    assert_in_place(values, np.arange(5000))


def test_a_long_rounded_file_has_only_its_true_holes(save, load):
    numbers = np.delete(np.arange(300_000), [5, 65_535, 65_538, *range(200_000, 210_000), 299_998])
    values, reader = load(save(table(numbers / 360, numbers)))
    assert reader.spec.rate == 360
    assert_in_place(values, numbers)
    assert len(reader.notes) == 1


@pytest.mark.parametrize("rate", [1000, 360, 125])
@pytest.mark.parametrize("loss", [0.001, 0.05, 0.3])
def test_random_losses_become_holes(rate, loss, save, load):
    numbers = np.flatnonzero(np.r_[True, np.random.default_rng(1).random(5000) > loss])
    values, reader = load(save(table(numbers / rate, numbers)))
    assert reader.spec.rate == rate
    assert_in_place(values, numbers)


def test_jitter_and_late_stamps_are_not_holes(save, load):
    numbers = np.delete(np.arange(5000), [1000, *range(3000, 3017)])
    times = numbers + np.random.default_rng(2).uniform(-0.35, 0.35, len(numbers))
    times[2000:2005] = times[2005]
    values, reader = load(save(table(1.7e15 + times * 4000, numbers, ".0f", "time_us")))
    assert (reader.spec.rate, reader.spec.start) == (250, 0)
    assert_in_place(values, numbers)
    assert any("first time, 1" in note for note in reader.notes)


def test_times_in_whole_seconds_give_the_rate(save, load):
    values, reader = load(save(table(np.arange(6000) // 100, form="d")))
    assert (reader.spec.rate, len(values)) == (100, 6000)


def test_a_long_hole_takes_no_memory(save):
    with open_signal(save(table([0, 0.001, 0.002, 50_000, 50_000.001]))) as reader:
        holes = [piece.samples for piece in reader if isinstance(piece, Missing)]
    assert (holes, reader.position) == ([49_999_997], 50_000_002)


def test_a_given_rate_settles_the_unit(save, load):
    _, reader = load(save(table(np.arange(50) * 4000, form="d", heading="timestamp")), rate=250)
    assert any("in us" in note for note in reader.notes)


@pytest.mark.parametrize("rate", [None, 250])
@pytest.mark.parametrize(("spacing", "jitter"), [(0, 0), (0.00013, 0), (0, 0.008), (0.00013, 0.008)])
def test_rows_stamped_in_packets_give_the_rate_and_the_lost_packets(rate, spacing, jitter, save, load):
    numbers = np.delete(np.arange(20_000), [*range(3000, 3010), *range(9000, 9500)])
    arrivals = np.arange(2000) * 0.04 + np.random.default_rng(4).uniform(0, jitter, 2000)
    values, reader = load(save(table(arrivals[numbers // 10] + numbers % 10 * spacing, numbers, ".5f")), rate=rate)
    assert reader.spec.rate == 250
    assert_in_place(values, numbers)


def test_bursts_of_any_size_are_not_holes(save, load):
    polls = np.random.default_rng(5).uniform(0.02, 0.06, 2000).cumsum()
    values, reader = load(save(table(polls[np.searchsorted(polls, np.arange(15_000) / 250)])))
    assert reader.spec.rate == 250
    assert_in_place(values, np.arange(15_000))


def test_a_hole_among_coarse_times_keeps_its_length(save, load):
    numbers = np.delete(np.arange(9000), range(4001, 4011))
    assert_in_place(load(save(table(numbers // 4, numbers, "d", "time_ms")))[0], numbers)


@pytest.mark.parametrize(
    ("times", "rate", "message"),
    [
        (np.arange(100) / 250, 500, "250 Hz, which contradicts --rate 500"),
        (np.delete(np.arange(100), range(40, 90)) / 500, 250, "500 Hz, which contradicts --rate 250"),
        (np.insert(np.arange(100), 50, 50) / 250, None, ":53: .* no room"),
        (np.random.default_rng(3).exponential(1, 300).cumsum(), None, "not evenly spaced"),
        (np.r_[np.arange(2000) / 250, 8 + np.arange(2000) / 300], None, "not evenly spaced"),
        ([0], None, "fewer than two"),
    ],
)
def test_times_that_fit_no_rate_are_refused(times, rate, message, save, load):
    with pytest.raises(InputError, match=message):
        load(save(table(times)), rate=rate)


def test_uneven_stamps_need_the_rate(save, load):
    path = save(table(np.cumsum([0.12] * 4 + [0.0111] * 92 + [0.015625] * 128)) + "stop time,4\n")
    with pytest.raises(InputError, match=r"(?s)not evenly spaced.*give --rate"):
        load(path)
    assert_in_place(load(path, rate=64)[0], np.arange(224))


def test_a_clock_that_drifts_from_the_given_rate_is_noted(save, load):
    values, reader = load(save(table(np.arange(10_000) / 250.2, form=".6f")), rate=250)
    assert len(values) == 10_000
    assert any("off a steady 250 Hz" in note for note in reader.notes)


@pytest.mark.parametrize("position", [0, 3, 10, 15, 20, 40])
def test_skipping_resumes_at_any_sample(position, save, load, drain):
    numbers = np.delete(np.arange(40), range(10, 20))
    path = save(table(numbers / 100, numbers))
    with open_signal(path) as reader:
        reader.skip(position)
        assert reader.position == position
        assert_array_equal(drain(reader), load(path)[0][position:])
        assert reader.progress() == 1
        with pytest.raises(InputError, match="ends at position 40"):
            reader.skip(41)
