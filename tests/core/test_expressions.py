import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from flowcore import InputError, Quantity
from flowcore.authoring import Expression, Variable

UNITS = {"p": "mmHg", "q": "kPa", "v": "V", "rr": "ms", "hr": "bpm", "n": "counts", "u": "", "tilt": "deg", "sat": "%"}
VALUES = {"p": 90.0, "q": 8.0, "v": 0.5, "rr": 800.0, "hr": 70.0, "n": 512.0, "u": 4.0, "tilt": 30.0, "sat": 95.0}
VARIABLES = {name: Variable((unit,)) for name, unit in UNITS.items()}
MMHG_PER_KPA = 1000 / constants.mmHg


def worked_out(text, **options):
    program = Expression(text).compile(VARIABLES, **options)
    return program([np.array([VALUES[each]]) for each in program.inputs], 1).item(), program.units[0]


def strict(function):
    """numpy's function, but missing wherever an argument is."""
    return lambda *values: np.where(np.isnan(values).any(axis=0), np.nan, function(*values))


def divide(a, b):
    return np.where(np.isinf(a / b), np.nan, a / b)


# Precedence, and what numpy makes of it. These round as numpy does, so a whole tree can be compared bit for bit.
BINARY = {
    "or": (1, np.logical_or),
    "and": (2, np.logical_and),
    "<": (4, np.less),
    "<=": (4, np.less_equal),
    ">": (4, np.greater),
    ">=": (4, np.greater_equal),
    "==": (4, np.equal),
    "!=": (4, np.not_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, divide),
}
EXACT = {"abs": np.abs, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil, "round": np.rint}
COLUMNS = {
    name: np.random.default_rng(seed).choice([np.nan, 0, 1, -1, 2, 0.5, -2.5, 3.3, 1e-3, -7e5], 601)
    for seed, name in enumerate("abc")
}


def bracketed(part, least):
    return part[0] if part[1] >= least else f"({part[0]})"


def binary(sign, left, right, space):
    precedence, function = BINARY[sign]
    space = " " if sign.isalpha() else space
    text = space.join([bracketed(left, precedence + (precedence == 4)), sign, bracketed(right, precedence + 1)])
    return text, precedence, strict(function)(left[2], right[2])


def larger(parts):
    return st.one_of(
        st.builds(binary, st.sampled_from(list(BINARY)), parts, parts, st.sampled_from(["", " "])),
        st.builds(lambda name, a: (f"{name}({a[0]})", 9, EXACT[name](a[2])), st.sampled_from(list(EXACT)), parts),
        st.builds(lambda a: (f"-{bracketed(a, 7)}", 7, -a[2]), parts),
        st.builds(lambda a: (f"{bracketed(a, 9)}^2", 8, a[2] * a[2]), parts),
        st.builds(lambda a: (f"not {bracketed(a, 3)}", 3, strict(np.logical_not)(a[2])), parts),
        st.builds(lambda a, b: (f"min({a[0]}, {b[0]})", 9, np.minimum(a[2], b[2])), parts, parts),
        st.builds(lambda a, b: (f"max({a[0]},{b[0]})", 9, np.maximum(a[2], b[2])), parts, parts),
        st.builds(lambda a, b: (f"default({a[0]}, {b[0]})", 9, np.where(np.isnan(a[2]), b[2], a[2])), parts, parts),
    )


LEAVES = st.sampled_from(
    [
        *((name, 9, column) for name, column in COLUMNS.items()),
        *((text, 9, np.full(601, float(text))) for text in ("0", "2", ".5", "1e3", "2.5E-2")),
    ]
)


def on_columns(text, **options):
    program = Expression(text).compile(dict.fromkeys(COLUMNS, Variable()), **options)
    return program([COLUMNS[each] for each in program.inputs], 601)[:, 0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=300)
@given(st.recursive(LEAVES, larger, max_leaves=12))
def test_any_expression_equals_numpy(case):
    text, _, expected = case
    np.testing.assert_array_equal(on_columns(text), np.where(np.isfinite(expected), expected, np.nan))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("text", "reference"),
    [
        *((f"{name}(a)", lambda a, b, c, name=name: getattr(np, name)(a)) for name in ["exp", "log", "log10", "log2"]),
        *(
            (f"{name}(a)", lambda a, name=name, **_: getattr(np, name)(a))
            for name in ["sin", "cos", "tan", "tanh", "sign"]
        ),
        ("asin(a) + acos(b) + atan(c)", lambda a, b, c: np.arcsin(a) + np.arccos(b) + np.arctan(c)),
        ("atan2(a, b)", lambda a, b, c: np.arctan2(a, b)),
        ("mod(a, b)", lambda a, b, c: np.mod(a, b)),
        ("a^b", lambda a, b, c: strict(np.power)(a, b)),
        ("a**3 + 2^-b^2", lambda a, b, c: a**3 + 2 ** -(b**2)),
        ("a^0", lambda a, b, c: a * 0 + 1),
        ("clip(a, -1, b)", lambda a, b, c: np.clip(a, -1, b)),
        ("mean(a, b, c)", lambda a, b, c: np.mean([a, b, c], axis=0)),
        ("-1 < a <= 2", lambda a, b, c: strict(lambda a: (a > -1) & (a <= 2))(a)),
        ("if(a > 0, b, c)", lambda a, b, c: np.select([a > 0, a <= 0], [b, c], np.nan)),
        ("if(missing(a) or a > 1, 7)", lambda a, b, c: np.where(a <= 1, np.nan, 7)),
    ],
)
def test_functions_equal_numpy(text, reference):
    expected = reference(**COLUMNS)
    np.testing.assert_allclose(on_columns(text), np.where(np.isfinite(expected), expected, np.nan), 1e-14, 1e-15)


def test_one_known_side_decides_a_condition():
    a, b = COLUMNS["a"], COLUMNS["b"]
    either = np.select([(a > 0) | (b > 0), (a <= 0) & (b <= 0)], [1, 0], np.nan)
    np.testing.assert_array_equal(on_columns("a > 0 or b > 0", is_condition=True), either)
    np.testing.assert_array_equal(on_columns("not (a <= 0 and b <= 0)", is_condition=True), either)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("p - q + 2 mmHg", 92 - 8 * MMHG_PER_KPA, "mmHg"),
        ("2 kPa + p", 90 + 2 * MMHG_PER_KPA, "mmHg"),
        ("p + 2", 92, "mmHg"),
        ("p > 11 kPa", 1, "1"),
        ("p / q", 90 / 8 / MMHG_PER_KPA, "1"),
        ("p / q > 140 %", 1, "1"),
        ("p * (1 - 10 %)", 81, "mmHg"),
        ("sat - 2 %", 93, "%"),
        ("v * 100 mmHg/V", 50, "mmHg"),
        ("v * 1 mmHg/mV", 500, "mmHg"),
        ("v * 2 mV", 0.001, "V^2"),
        ("2 mmHg / v", 4, "mmHg/V"),
        ("2 mmHg/u", 0.5, "mmHg"),
        ("sqrt(v^2)", 0.5, "V"),
        ("sqrt(u * v)^2", 2, "V"),
        ("(n - 12) * 0.25 mmHg", 125, "mmHg"),
        ("n * 5 V/1023", 512 * 5 / 1023, "V"),
        ("n * 200 mmHg/800 counts", 128, "mmHg"),
        ("u * 200 mmHg / 800 counts", 1, "mmHg"),
        ("u * 0.01 m/s^2", 0.04, "m/s^2"),
        ("u * 2^-12 V", 2**-10, "V"),
        ("u * 2", 8, ""),
        ("default(log(u - 4), 7) + missing(u / 0)", 8, "1"),
        ("hr * 2 s", 70 / 30, "1"),
        ("hr > 1/60 Hz * 69", 1, "1"),
        ("sin(tilt)", 0.5, "1"),
        ("sin(tilt * pi / 180)", 0.5, "1"),
        ("atan2(v, 500 mV) * 180 / pi", 45, "deg"),
        ("20 * log10(v / 5 mV)", 40, "1"),
        ("rr - 0.5 s-1", 299, "ms"),
    ],
)
def test_units_are_converted_and_derived(text, value, unit):
    assert worked_out(text) == (pytest.approx(value, rel=1e-6), unit)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        *((text, "bpm", 75) for text in ("1 / rr", "60000 / rr", "60 / (rr / 1000)", "60 s / rr", "1 min / rr")),
        ("rr", "s", 0.8),
        ("rr / 1000", "s", 0.8),
        ("rr / 2", "s", 0.4),
        ("0.4 m / (rr / 1000)", "m/s", 0.5),
        ("round(60000 / rr / 0.7, 1)", "bpm", 107.1),
        ("q * 7.5", "mmHg", 60),
        ("q * 2", "mmHg", 16 * MMHG_PER_KPA),
        *((text, "%", 10) for text in ("9 mmHg / p", "100 * (p - 81) / p", "200 * (p - 81) / (p + p)")),
        ("100 * q / p", "%", 800 * MMHG_PER_KPA / 90),
        ("u * 25", "mmHg", 100),
    ],
)
def test_a_result_is_converted_to_the_unit_asked_for_but_never_twice(text, unit, value):
    assert worked_out(text, unit=unit) == (pytest.approx(value, rel=1e-6), unit)


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        ("2 * (p + v) - 1", "p + v", "V does not go with mmHg"),
        ("p > 65 and tlt < 20", "tlt", "did you mean 'tilt'"),
        ("1 + sqr(p)", "sqr", "did you mean 'sqrt'"),
        ("1 + median(p)", "median", "'aggregate'"),
        ("clip(p, 0)", "clip(p, 0)", "takes 3"),
        ("2 mmHg/v", "/v", "a unit or a variable"),
        ("p = 5", "=", "=="),
        ("p > 1 & v < 2", "&", "'and'"),
        ("p > 0,5", ",", "with a point"),
        ("2 p", "p", "write *"),
        ("2 mmHg / hr_bmp", "hr_bmp", "unknown name"),
        ("(p + 1", "", "ends where"),
        ("exp(v)", "exp(v)", "plain number"),
        ("p + p / p", "p + p / p", "a plain number does not go with mmHg"),
        ("p and u", "p", "not a condition"),
        ("p + 'a'", "'a'", "text"),
        ("u > 80 %", "u > 80 %", "80 or 0.8"),
        ("hr - 60000 / rr", "hr - 60000 / rr", "may do that too"),
        ("60000 / rr < 100 bpm", "60000 / rr < 100 bpm", "may do that too"),
        ("rr / 1000 + 0.1 s", "rr / 1000 + 0.1 s", "may do that too"),
        ("clip(1 / rr, 30, 200)", "clip(1 / rr, 30, 200)", "60 bpm"),
        ("(v^9)^9", "(v^9)^9", "power of 12"),
        ("p.real", ".", "operator"),
        ("__import__('os')", "__import__", "unknown function"),
    ],
)
def test_an_error_points_at_its_cause(text, marked, words):
    with pytest.raises(InputError) as caught:
        worked_out(text)
    _, shown, marks = caught.value.cause.splitlines()
    assert shown[marks.index("^") : len(marks)] == marked
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 101 + "u" + ")" * 101,
        "-" * 1500 + "u",
        "u" + "+u" * 900,
        "u" + "^u" * 900,
        "u + " * 10**6,
        "0 < (" * 25 + "u" + ") < 1" * 25,
    ],
    ids=["brackets", "signs", "sum", "powers", "length", "doubling"],
)
def test_length_and_depth_are_limited(text):
    with pytest.raises(InputError, match="split it"):
        worked_out(text)


PIECES = [*"()[]+-*/^<>,.'`%!= ", *UNITS, "1", "0", "1e308", "12", " mV", " s", " and ", "not ", "if(", "max(", "sqrt("]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8))
def test_any_text_is_worked_out_or_refused_with_a_remedy(text):
    try:
        value, _ = worked_out(text)
        assert isinstance(value, str) or not math.isinf(value)
    except InputError as error:
        assert error.remedy
    with contextlib.suppress(InputError):
        assert math.isfinite(Quantity.parse(text).value)
