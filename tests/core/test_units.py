import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from flowcore import InputError, Quantity
from flowcore.core.units import conversion, multiply


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("110 ms", "s", 0.11),
        ("110ms", "s", 0.11),
        ("1e3", "Hz", 1000),
        ("1 kHz", "Hz", 1000),
        ("2 h", "s", 7200),
        ("5 µV", "mV", 0.005),
        ("5 μV", "mV", 0.005),
        ("5 uV", "mV", 0.005),
        ("−3 mm Hg", "mmHg", -3),
        ("90 bpm", "Hz", 1.5),
        ("50 %", "1", 0.5),
        (0.25, "s", 0.25),
    ],
)
def test_quantities_read_as_people_type_them(written, unit, value):
    assert Quantity.parse(written).to(unit) == value


def test_factors_equal_scipy_constants():
    assert conversion("kPa", "mmHg") == pytest.approx(1000 / constants.mmHg, rel=1e-6)
    assert conversion("psi", "kPa") == pytest.approx(constants.psi / 1000)
    assert conversion("g", "m/s²") == constants.g
    assert conversion("deg/s", "rad/s") == pytest.approx(constants.degree)


def test_unlike_units_do_not_convert_but_unstated_ones_fit():
    assert conversion("V", "mmHg") is conversion("NU", "mmHg") is conversion("mV", "MHz") is None
    assert conversion("", "mmHg") == 1


def test_products_cancel():
    assert (multiply("V", "mmHg/V"), multiply("V", "s"), multiply("V", "")) == ("mmHg", "V*s", "")


@pytest.mark.parametrize("written", ["0,5 Hz", "1 000", "1.2.3", "nan", "1e999", "", "fast", True, None, "1:30"])
def test_ambiguous_numbers_are_refused(written):
    with pytest.raises(InputError, match="not a finite number"):
        Quantity.parse(written)


@given(st.text("0123456789.e-+ mskHzV/*^²µ%", max_size=12))
def test_any_text_gives_a_number_or_a_clear_error(text):
    try:
        assert isinstance(Quantity.parse(text).to("s"), float)
    except InputError as error:
        assert error.remedy
