"""Column labels such as `ABP (mmHg)` and `abp_mmHg`, and finding the channels that a user names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import InputError, quote, spell_option, suggest
from .units import conversion, is_known

_BRACKETED = re.compile(r"(.*?)( ?)(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)
# `ABP kPa` and `p/kPa`: only pressures, since a letter after a space is more often a lead or an axis.
_TRAILING = re.compile(r"(.*[^\s/])\s*[ /]\s*(\w+)")
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_UNCONVERTIBLE = ("NU", "counts", "au", "a.u.", "adu", "dB", "mL", "ml", "L", "Ohm", "uS", "µS")
# After an underscore, these more often name an axis, a site or a statistic than a unit.
_FALSE_FRIENDS = frozenset(("A", "T", "L", "m", "g", "h", "v", "hr", "min", "bar", "second", "minute", "hour"))
# In square brackets these are an accelerometer's and a gyroscope's; elsewhere `mg` is more often a dose.
_ONLY_IF_MARKED = ("mg", "dps")
_DENOMINATORS = ("s", "s2", "s^2", "s²", "min", "Hz", "V")
# A field is named by a program or in a graph, so these can be trusted there.
_FIELD_UNITS = {"percent": "%", **{unit: unit for unit in ("g", "mg", "dps", "m", "h")}}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclass(frozen=True)
class Label:
    """A channel's name and unit, and how the file wrote them. It can be chosen by the `others` too."""

    name: str
    unit: str
    written: str
    others: tuple[str, ...] = ()


def is_unit(text: str) -> bool:
    return (is_known(text) and text not in _ONLY_IF_MARKED) or text in _UNCONVERTIBLE


def read_label(written: str) -> Label:
    """Split a label into name and unit. Square brackets always hold a unit; other forms only if it is recognised."""
    if match := _BRACKETED.fullmatch(written.translate(_NARROW)):
        name, space, square, round_ = match.groups()
        if square is not None and (space or not square.isdigit()):
            return Label(name.rstrip(), square.strip(), written)
        if round_ is not None and (is_unit(round_.strip()) or "/" in round_):
            return Label(name.rstrip(), round_.strip(), written)
    for parts in (2, 1):
        name, *suffix = written.rsplit("_", parts)
        if name and len(suffix) == parts and (unit := _suffix_unit(name, *suffix)):
            return Label(name, unit, written)
    if (match := _TRAILING.fullmatch(written)) and conversion(match[2], "Pa") and match[2] != "bar":
        return Label(match[1], match[2], written)
    return Label(written, "", written)


def _suffix_unit(name: str, above: str, below: str | None = None) -> str:
    if below is not None:
        plausible = below in _DENOMINATORS and (above not in _FALSE_FRIENDS or above in ("m", "L"))
        if not (plausible and is_unit(above)):
            return ""
    elif above in _FALSE_FRIENDS:
        return above if above == "g" and "acc" in name.lower() else ""
    elif not is_unit(above) or (above == "V" and name.lower().endswith("lead")):
        return ""
    if above in _UNCONVERTIBLE and below is None:
        return above
    unit = above.replace("pct", "%").replace(".", "*") + (f"/{below}" if below else "")
    return re.sub(r"(?<=[a-zV])([2-9])(?=$|[*/])", r"^\1", unit)


def fill_units(stated: Sequence[str], given: str | None, path: Path, notes: list[str]) -> list[str]:
    """Return the units, with the user's for the channels that state none."""
    if given and (others := sorted({unit for unit in stated if unit and conversion(unit, given) != 1})):
        option = spell_option("unit", given)
        notes.append(f"{path}: {option} is not for the channels that state theirs: {', '.join(others)}")
    return [unit or given or "" for unit in stated]


def suffixed(name: str, unit: str) -> str:
    """Return the name with its unit as a suffix, as the fields of events have it."""
    suffix = unit.replace("%", "pct").replace("/", "_").replace("*", ".").replace("^", "")
    return f"{name}_{suffix}" if unit else name


def split_field(field: str) -> tuple[str, str]:
    """Return the name of an event's field without the unit that ends it, and that unit or ""."""
    rest, _, below = field.rpartition("_")
    name, _, above = rest.rpartition("_")
    if name and above == "per" and is_unit(below):
        name, unit = split_field(name)
        return name, f"{unit or 1}/{below}"
    is_quotient = name and is_unit(above) and is_unit(below) and conversion(above, below) is None
    is_plausible = below == "h" or (below not in _FALSE_FRIENDS and above not in ("V", "pct"))
    if is_quotient and is_plausible and above not in _FALSE_FRIENDS:
        return name, f"{above.replace('pct', '%')}/{below}"
    if rest and below in _FIELD_UNITS:
        return rest, _FIELD_UNITS[below]
    label = read_label(field)
    return label.name, label.unit


def field_unit(field: str) -> str:
    return split_field(field)[1]


def field_name(label: Label) -> str:
    """Return a column's name as a field of events: `SBP (mmHg)` becomes `SBP_mmHg`."""
    return label.written if label.written.startswith(label.name + "_") else suffixed(label.name, label.unit)


def write_label(name: str, unit: str) -> str:
    """Return the suffixed name, unless only brackets would read back as this name and unit."""
    label = suffixed(name, unit)
    return label if read_label(label) == Label(name, unit, label) else f"{name} [{unit}]"


def defuse(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def restore(text: str) -> str:
    """Undo `defuse`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def fold(name: str) -> str:
    """Return a name without the differences that people do not mean."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def choose(
    labels: Sequence[Label], wanted: Sequence[str], path: Path, noun: str = "channel", positions: Sequence[int] = ()
) -> list[int]:
    """Return the place in `labels` of each wanted name or position; with none wanted, all.

    `positions` are the labels', if they are not 1, 2, 3 and so on.
    """
    positions = positions or range(1, len(labels) + 1)
    return [_find(labels, positions, name, path, noun) for name in wanted] if wanted else list(range(len(labels)))


def _find(labels: Sequence[Label], positions: Sequence[int], wanted: str, path: Path, noun: str) -> int:
    def listed(places: Sequence[int]) -> str:
        return ", ".join(f"{positions[place]} ({labels[place].written})" for place in places[:10])

    asked = read_label(wanted.strip())
    for matches in (
        lambda label: label.written == wanted,
        lambda label: label.name == wanted,
        lambda label: fold(wanted) in (fold(label.written), fold(label.name)),
        lambda label: fold(asked.name) == fold(label.name) and conversion(asked.unit, label.unit) == 1,
        lambda label: fold(wanted) in map(fold, label.others),
    ):
        found = [place for place, label in enumerate(labels) if matches(label)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{path}: {len(found)} {noun}s match {quote(wanted)}", f"name one by its position: {listed(found)}"
            )
    if re.fullmatch(r"[0-9]{1,6}", asked.written) and (position := int(wanted)):
        if position in positions:
            return positions.index(position)
        if position == len(labels) == 1:
            return 0
        if position < max(positions, default=0):
            raise InputError(
                f"{path}: position {position} holds no {noun}", f"the {noun}s are at {listed(range(len(labels)))}"
            )
    known = (label.written for label in labels)
    raise InputError(f"{path}: no {noun} {quote(wanted)}", suggest(wanted, known, f"{noun}s"))
