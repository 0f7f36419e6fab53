"""Read YAML into plain values that remember their lines, within limits on size and nesting.

Scalars follow YAML 1.2: `1e3` is a number, while `no` and `1:30` are text. Tags build no objects.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import Fault, GraphError, Place, quote

MAX_BYTES = 4 << 20
MAX_VALUES = 250_000
MAX_DEPTH = 32

_LOADER = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8. Windows' code pages agree on the signs used in units; the rest would be a guess.
_STRAY_BYTES = {0xDC00 + byte: chr(byte) if byte in b"\xa0\xb0\xb5" else "\ufffd" for byte in range(128, 256)}


class PlacedMapping(dict[str, Any]):
    """A mapping that knows where each of its keys was written."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Place] = {}


def read_text(path: Path) -> str:
    """Return a file's text, in whichever Unicode encoding it was saved."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise GraphError(Fault(Place(str(path)), f"cannot read it: {error.strerror}", "check the path")) from None
    if len(raw) > MAX_BYTES:
        cause = f"the file is larger than {MAX_BYTES >> 20} MiB"
        raise GraphError(Fault(Place(str(path), 1), cause, "name a graph file; recordings go after --in"))
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding:
        text = raw.decode(encoding, "replace")
    else:
        text = raw.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES)
    # No-break spaces come with text pasted from web pages; Ctrl-Z ends files from some Windows tools.
    return text.replace("\xa0", " ").rstrip("\x1a")


def parse(text: str, file: str, faults: list[Fault]) -> Any:
    """Return the value of a YAML text. Add duplicate keys to `faults`, and raise GraphError if it cannot go on."""
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), file, faults).document()
    except yaml.MarkedYAMLError as error:
        raise GraphError(*faults, _syntax_fault(error, text.splitlines(), file)) from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", text)
        place = Place(file, text.count("\n", 0, odd.start() if odd else 0) + 1)
        raise GraphError(Fault(place, "this is not plain text", "save the graph as UTF-8 text")) from None


def plain_scalar(text: str) -> object:
    """Return the number, truth value, None or text that an unquoted value stands for."""
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


def _syntax_fault(error: yaml.MarkedYAMLError, lines: list[str], file: str) -> Fault:
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f", {error.context} from line {error.context_mark.line + 1}"
    has_tab = "\t" in lines[line]
    remedy = "use spaces, not tabs" if has_tab else "check the indentation, colons, brackets and quotes"
    return Fault(Place(file, line + 1), cause, remedy)


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], file: str, faults: list[Fault]) -> None:
        self.events, self.file, self.faults = events, file, faults
        #: Each anchor's value, with the number of values in it and the depth of its nesting.
        self.anchors: dict[str, tuple[object, int, int]] = {}
        self.values = 0
        self.deepest = 0

    def document(self) -> object:
        result = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, 0)
                if result is not None and value is not None:
                    raise self.refusal(event, "a second YAML document", "keep one graph to a file")
                result = result if value is None else value
        return result

    def place(self, event: yaml.Event) -> Place:
        assert event.start_mark
        return Place(self.file, event.start_mark.line + 1)

    def refusal(self, event: yaml.Event, cause: str, remedy: str) -> GraphError:
        return GraphError(*self.faults, Fault(self.place(event), cause, remedy))

    def count(self, event: yaml.Event, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.refusal(event, f"nested deeper than {MAX_DEPTH} levels", "flatten it")
        if self.values > MAX_VALUES:
            subject = "aliases expand to" if isinstance(event, yaml.AliasEvent) else "the file holds"
            remedy = "shorten the lists, and use no aliases within aliases"
            raise self.refusal(event, f"{subject} more than {MAX_VALUES:,} values", remedy)

    def value(self, event: yaml.Event, depth: int) -> object:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                cause = f"alias *{event.anchor} has no anchor before it, or lies inside it and expands without end"
                raise self.refusal(event, cause, f"use it only after the whole value marked &{event.anchor}")
            value, size, height = self.anchors[event.anchor]
            self.count(event, size, depth + height)
            return value
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.refusal(event, f"the tag {quote(event.tag)} is not allowed", "write a plain value")
        before, deepest, self.deepest = self.values, self.deepest, depth
        self.count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.members()]
        else:
            value = self.table(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return value

    def members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def scalar(self, event: yaml.ScalarEvent) -> object:
        text = event.value
        if "\ufffd" in text:
            raise self.refusal(event, f"{quote(text)} is in an unknown encoding", "save the file as UTF-8")
        return text if event.style or event.tag else plain_scalar(text)

    def table(self, start: yaml.Event, depth: int) -> PlacedMapping:
        table = PlacedMapping(self.place(start))
        merged: list[PlacedMapping] = []
        for event in self.members():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refusal(event, "a key must be a name", "remove the brackets around it")
            self.scalar(event)
            key, value = event.value, self.value(next(self.events), depth + 1)
            if key == "<<":
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, PlacedMapping):
                        raise self.refusal(event, "'<<' merges only mappings", "give it an alias of a mapping")
                    merged.append(other)
            elif key in table:
                cause = f"duplicate key {quote(key)}, first given on line {table.places[key].line}"
                self.faults.append(Fault(self.place(event), cause, "rename or remove one of them"))
            else:
                table[key], table.places[key] = value, self.place(event)
        for other in merged:
            for key in other:
                table.setdefault(key, other[key])
                table.places.setdefault(key, other.places[key])
        return table
