"""Which of an oximeter's channels is which."""

import re

from flowcore import SetupError, Spec

COLOURS = ("red", "infrared", "ambient")
# Tried in this order, since "infra red" and "red ambient" hold the word "red" too.
_WORDS = {
    "ambient": {"ambient", "amb", "dark"},
    "infrared": {"infrared", "infra", "ir", "nir", "850", "880", "905", "940"},
    "red": {"red", "r", "660"},
}


def _colour_of(name: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)}
    return next((colour for colour, known in _WORDS.items() if words & known), None)


def find_colours(light: Spec) -> tuple[list[int], bool]:
    """Return the channels of red, infrared and perhaps ambient, and whether their names settled that."""
    named = [_colour_of(name) for name in light.names]
    remedy = "choose red, infrared and perhaps ambient, in that order, as in FILE#RED,IR"
    listed = ", ".join(light.names[:8])
    for colour in COLOURS:
        if named.count(colour) > 1:
            raise SetupError(f"several channels are named as {colour}: {listed}", remedy, "in")
    is_named = "red" in named and "infrared" in named
    if not is_named:
        unnamed = [colour for colour in COLOURS if colour not in named]
        named = [colour or (unnamed.pop(0) if unnamed else None) for colour in named]
        if None in named or "red" not in named or "infrared" not in named:
            raise SetupError(f"cannot tell red and infrared from the channel(s) {listed}", remedy, "in")
    channels = [named.index(colour) for colour in COLOURS if colour in named]
    if "ambient" in named and len({light.units[channel] for channel in channels}) > 1:
        raise SetupError(f"ambient light cannot be subtracted across units: {light.unit}", "give all one unit", "in")
    return channels, is_named
