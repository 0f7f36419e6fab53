"""PhysioNet's text with a `'sample interval'` column, which counts samples under a heading that states the interval.

Its other forms are plain tables with a row of units.
"""

import re
from dataclasses import replace

from ..layout.description import SampleCounter, TableLayout
from .head import Head

_NAME = "PhysioNet text"


def describe(head: Head) -> TableLayout | None:
    stated = head.find(r"['(]?([\d.]+) sec\b", 4)
    if not (stated and stated[0] and re.match("'?sample interval", head.lines[stated[0] - 1].lower())):
        return None
    rate = head.rate(stated[0], _NAME, stated[1][1], 1)
    return replace(head.plain(), format=_NAME, rate=rate, spare=(0,), counter=SampleCounter(0, (1 << 53,)))
