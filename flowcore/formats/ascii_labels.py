"""Names and units for headers that allow only some of ASCII."""

import re
import unicodedata

_SPELT = str.maketrans({"μ": "u", "°": "deg", "Ω": "Ohm", "·": "*"})


def to_ascii(text: str, forbidden: str = r"[^ -~]") -> str:
    """Accents are dropped, and what else is forbidden becomes an underscore."""
    letters = unicodedata.normalize("NFKD", text).translate(_SPELT)
    return re.sub(forbidden, "_", "".join(each for each in letters if not unicodedata.combining(each)), flags=re.ASCII)
