import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from flowcore import InputError, Quantity
from flowcore.authoring import field_unit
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


@pytest.mark.parametrize(
    ("written", "value", "unit"),
    [
        ("1/8", 0.125, ""),
        ("10^-3", 0.001, ""),
        ("2^10", 1024, ""),
        ("-2^2", -4, ""),
        ("1/sqrt(4)", 0.5, ""),
        ("2*pi", 2 * constants.pi, ""),
        ("5 V/1023", 5 / 1023, "V"),
        ("5V / 2^10", 5 / 1024, "V"),
        ("2^-12 V", 2**-12, "V"),
        ("1/2^12 V", 2**-12, "V"),
        ("1/60 Hz", 1 / 60, "Hz"),
        ("1 / (50 Hz)", 0.02, "1/Hz"),
        ("(20 Hz) / 2", 10, "Hz"),
        ("200 mmHg/800 counts", 0.25, "mmHg/counts"),
        ("1 s + 100 ms", 1.1, "s"),
        ("100 mmHg / V", 100, "mmHg / V"),
        ("2 mV/V", 2, "mV/V"),
        ("5 1/s", 5, "1/s"),
        ("12/min", 12, "/min"),
        ("9.8 m s-2", 9.8, "m s-2"),
        ("3 mL/(kg*min)", 3, "mL/(kg*min)"),
        ("1 a.u.", 1, "a.u."),
        *(
            (f"2 {unit}", 2, unit)
            for unit in ("cmH2O", "mmHg/(mV/V)", "(m/s)/V", "N-m/V", "V/sqrt(Hz)", "mL/100 g/min")
        ),
        ("5 s-1 s", 4, "s"),
    ],
)
def test_a_quantity_takes_arithmetic(written, value, unit):
    assert Quantity.parse(written) == Quantity(pytest.approx(value, rel=1e-15), unit)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((each, "m/s") for each in ("m s-1", "m s^-1", "m·s⁻¹", "m.s-1", "m / s")),
        *((each, "m/s^2") for each in ("m s-2", "m/s²", "m/s2", "m/(s*s)")),
        ("mm Hg s-1", "mmHg/s"),
        ("cm H2O", "cmH2O"),
        ("mmHg per V", "mmHg/V"),
        ("(m/s)/(V/s)", "m/V"),
        ("mL kg-1 min-1", "mL/kg/min"),
        ("V^0.5*V^0.5", "V"),
    ],
)
def test_units_read_as_journals_print_them(written, meant):
    assert conversion(written, meant) == 1


@pytest.mark.parametrize(
    ("field", "unit"),
    [
        *[
            ("sbp_mmHg", "mmHg"),
            ("aix_pct", "%"),
            ("pwv_m_s", "m/s"),
            ("level_g", "g"),
            ("enmo_mg", "mg"),
            ("power_uV2", "uV^2"),
        ],
        *[("rate_per_min", "1/min"), ("brs_ms_per_mmHg", "ms/mmHg"), ("brs_ms_mmHg", "ms/mmHg")],
        *[("sbp_min", ""), ("sbp_min_mmHg", "mmHg"), ("mean_hr_bpm", "bpm"), ("lead_V_mV", "mV"), ("quality", "")],
    ],
)
def test_a_fields_name_ends_in_its_unit(field, unit):
    assert field_unit(field) == unit


def test_a_digit_that_ends_a_name_is_no_power():
    assert (multiply("SpO2", "s"), multiply("CO2", "CO2"), multiply("s2", "s")) == ("SpO2*s", "CO2^2", "s^3")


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


@pytest.mark.parametrize(
    "written",
    [
        "0,5 Hz",
        "1 000",
        "1.2.3",
        "nan",
        "1e999",
        "",
        "fast",
        True,
        None,
        "1:30",
        "1/0",
        "2024-03-04",
        "1 < 2",
        "1 s + 1 V",
        "1_000",
    ],
)
def test_ambiguous_numbers_are_refused(written):
    with pytest.raises(InputError, match="not a finite number"):
        Quantity.parse(written)


@given(st.text("0123456789.e-+ mskHzV/*^²µ%", max_size=12))
def test_any_text_gives_a_number_or_a_clear_error(text):
    try:
        assert isinstance(Quantity.parse(text).to("s"), float)
    except InputError as error:
        assert error.remedy
