"""Headers in legacy code pages, which differ even in the signs that units need."""

import re

from .file import decode

# A sign counts only in front of what can follow it in a unit: elsewhere its bytes are more likely a letter.
_SIGNS = {
    # DOS, Greek Windows, Shift JIS, GBK, EUC-KR and Big5.
    "µ": rb"(?:\xe6|\xec|\x83\xca|\xa6\xcc|\xa5\xec|\xa3\x67)(?=[VSAsTm](?![A-Za-z\x80-\xff]))",
    # DOS, Macintosh, Shift JIS, and GBK.
    "°": rb"(?:\xf8|\xa1|\x81\x8b|\xa1\xe3)(?=C(?![A-Za-z\x80-\xff])|/s|[)\]])",
    "°C": rb"(?:\x81\x8e|\xa1\xe6|\xa1\xc9)(?![A-Za-z\x80-\xff])",
}
_SIGN = re.compile(rb"(?<![A-Za-z\x80-\xff])(?:(" + b")|(".join(_SIGNS.values()) + rb"))|(?<=/s)(\xfd)")


def decode_label(text: bytes) -> str:
    """Decode UTF-8, or else Windows-1252 with other code pages' spellings of µ, ° and ² put right."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        signs = [sign.encode("cp1252") for sign in (*_SIGNS, "²")]
        return decode(_SIGN.sub(lambda found: signs[(found.lastindex or 1) - 1], text))
