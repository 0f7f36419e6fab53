"""Tables whose times are durations with a word in them: MATLAB's `0.004 sec` and pandas's `0 days 00:00:00.004`."""

import re
from dataclasses import replace

from ..layout.description import TableLayout
from ..layout.inference import find_layout
from .head import Head

# Each word, and how a line starts that has it.
_WORDS = {b" sec": rb"-?\d[\d.,e+-]* sec[,;\t]", b"0 days ": rb"(?:\d+[,;\t])?0 days \d\d:"}


def describe(head: Head) -> TableLayout | None:
    lines = head.raw[1:4]
    word = next((word for word, start in _WORDS.items() if lines and all(re.match(start, each) for each in lines)), b"")
    if not word:
        return None

    def blank(text: bytes) -> bytes:
        """Replace the word by spaces, which keep every offset as it is in the file."""
        return text.replace(word, b" " * len(word))

    start = head.offset(1)
    layout = find_layout(head.text[:start] + blank(head.text[start:]), head.path, head.notes)
    first, *others = layout.labels
    return replace(layout, labels=[replace(first, unit="s") if word == b" sec" else first, *others], rewrite=blank)
