"""How a file format is declared, and how the installed ones are found by the entry point group `flowcore.formats`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cache
from importlib.metadata import EntryPoint, distributions
from pathlib import Path
from pkgutil import resolve_name
from typing import Literal, TypeVar

from ..core.errors import InputError, describe, quote, suggest
from ..core.streams import Spec, StreamSpec
from .contracts import EventReader, SignalReader
from .writing import Writer

_HEAD_BYTES = 4096
_SHIPPED = "flowcore.formats.shipped"
# Loggers name their tables freely, so this format takes every file that no other claims.
_TABLE = "csv"

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Format:
    """A Format declares all that flowcore needs to know of one kind of file.

    The recogniser, the readers and the writer may each be given as `"package.module:name"`, which is imported only
    when it is needed.
    """

    #: The name for `--format` and for messages, in lower case.
    name: str
    #: The endings of its files, in lower case and with the point. The first is the one that is written.
    endings: tuple[str, ...] = ()
    _: KW_ONLY
    #: The bytes with which its files start, or a pattern that matches their start. It counts before any ending.
    signature: bytes | re.Pattern[bytes] = b""
    #: A test of a file's path and first 4096 bytes. If there is one, an ending alone does not choose the format.
    recogniser: Callable[[Path, bytes], bool] | str | None = None
    #: The endings of a recording's other files. Naming one of those opens the main file beside it.
    companions: tuple[str, ...] = ()
    signal_reader: type[SignalReader] | str | None = None
    event_reader: type[EventReader] | str | None = None
    writer: type[Writer] | str | None = None
    #: The kind of stream that the writer takes.
    writes: Literal["signal", "events", "any"] = "signal"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z0-9][-.\w]*", self.name) or self.name != self.name.lower():
            raise ValueError(f"a format's name is one word in lower case, not {quote(self.name)}")
        for endings in (self.endings, self.companions):
            if not all(re.fullmatch(r"(\.[-\w]+)+", each) and each == each.lower() for each in endings):
                raise ValueError(f"endings are a tuple such as ('.abc',), in lower case, not {quote(endings)}")
        if not isinstance(self.signature, bytes | re.Pattern):
            raise ValueError(f"a signature is bytes, not {quote(self.signature)}")
        if self.writes not in ("signal", "events", "any"):
            raise ValueError(f"a format writes 'signal', 'events' or 'any', not {quote(self.writes)}")
        if (self.writer or self.companions) and not self.endings:
            raise ValueError("a format with a writer or companions needs an ending")


def load(declared: Format, part: _Part | str) -> _Part:
    """Return a format's reader, writer or recogniser, which is imported if it was given by name."""
    if not isinstance(part, str):
        return part
    try:
        loaded: _Part = resolve_name(part)
    except Exception as error:
        cause = f"the format '{declared.name}' cannot import {part}: {describe(error)}"
        raise InputError(cause, "install its package again, with all that it needs") from error
    return loaded


def can_write(declared: Format, spec: StreamSpec) -> bool:
    return declared.writes in ("any", "signal" if isinstance(spec, Spec) else "events")


@cache
def _entry_points() -> list[EntryPoint]:
    # `entry_points` heeds only a package's first metadata, which in a clone may be a stale flowcore.egg-info.
    points = (point for each in distributions() for point in each.entry_points.select(group="flowcore.formats"))
    return sorted({point.value: point for point in points}.values(), key=lambda point: (point.name, point.value))


@cache
def shipped() -> dict[str, Format]:
    """Return flowcore's own formats, by name."""
    found = {each.name: each for each in (point.load() for point in _entry_points() if point.module == _SHIPPED)}
    if _TABLE not in found:
        raise InputError(
            "flowcore's file formats are not registered", "install flowcore again; in a clone, run pip install -e ."
        )
    return found


def _reserved_endings() -> tuple[str, ...]:
    """Return the endings whose files never go to a plug-in. They are all of ours but a table's vague ones, as .txt."""
    vague = shipped()[_TABLE].endings[1:]
    return tuple(ending for each in shipped().values() for ending in each.endings if ending not in vague)


@cache
def _plug_ins() -> tuple[dict[str, Format], list[str]]:
    """Return other packages' formats by their entry points, and the reason for each that is left out."""
    found, faults = {}, []
    for point in _entry_points():
        if point.module != _SHIPPED:
            try:
                found[point.value] = _admit(point.load())
            except (Exception, SystemExit) as error:
                faults.append(f"the format plug-in {point.value} is left out: {describe(error)}")
    return found, faults


def _admit(declared: object) -> Format:
    if not isinstance(declared, Format):
        raise InputError("it is not a flowcore.formats.Format")
    if declared.name in shipped():
        raise InputError(f"the name '{declared.name}' is flowcore's own")
    for ending in (*declared.endings, *declared.companions):
        if ending.endswith(_reserved_endings()) or ending in shipped()[_TABLE].endings:
            raise InputError(f"the ending '{ending}' is flowcore's own")
    return declared


def installed() -> Iterator[Format]:
    """Yield every format. Ours come first, and no plug-in is imported until they are exhausted."""
    yield from shipped().values()
    yield from _plug_ins()[0].values()


def _find(subject: object, fits: Callable[[Format], bool], only_ours: bool = False) -> Format | None:
    """Return the first of our formats that fits, or else the only plug-in that does."""
    own = next(filter(fits, shipped().values()), None)
    if own or only_ours:
        return own
    fitting = {point: each for point, each in _plug_ins()[0].items() if fits(each)}
    if len(fitting) > 1:
        cause = f"{subject}: it is claimed by the format plug-ins {' and '.join(fitting)}"
        raise InputError(cause, "uninstall all but one of them")
    return next(iter(fitting.values()), None)


def is_reserved(path: Path) -> bool:
    """Return whether the file's ending keeps it for flowcore's own formats."""
    return path.name.lower().endswith(_reserved_endings())


def recognise(path: Path, doubts: list[str] | None = None) -> Format:
    """Return a file's format: by its signature, else by its ending, else by a recogniser, and else that of tables.

    If no format claims the file, `doubts` gains a note on each broken plug-in, since that might have claimed it.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    table, faults = shipped()[_TABLE], []

    def has_signature(each: Format) -> bool:
        if isinstance(each.signature, bytes):
            return bool(each.signature) and head.startswith(each.signature)
        return bool(each.signature.match(head))

    def has_ending(each: Format) -> bool:
        is_read = bool(each.signal_reader or each.event_reader)
        return is_read and each is not table and not each.recogniser and path.name.lower().endswith(each.endings)

    def is_recognised(each: Format) -> bool:
        try:
            return each.recogniser is not None and load(each, each.recogniser)(path, head)
        except Exception as error:
            if each.name in shipped():
                raise
            faults.append(f"the recogniser of the format '{each.name}' failed: {describe(error)}")
            return False

    only_ours = is_reserved(path)
    for fits in (has_signature, has_ending, is_recognised):
        if found := _find(path, fits, only_ours):
            return found
    if doubts is not None and not only_ours:
        doubts += [*_plug_ins()[1], *faults]
    return table


def format_to_write(path: Path) -> Format:
    """Return the format that the path's ending chooses."""
    name = path.name.lower()
    if found := _find(path, lambda each: bool(each.writer) and name.endswith(each.endings[0])):
        return found
    cause = f"{quote(path.suffix)} is not a format that can be written" if path.suffix else "it has no extension"
    remedy = suggest(path.suffix, [each.endings[0] for each in installed() if each.writer], "extensions")
    raise InputError(f"{path}: {cause}", "; ".join([remedy, *_plug_ins()[1]]))


def output_formats() -> list[str]:
    """Return the names that `--format` takes."""
    return list(dict.fromkeys(each.name for each in installed() if each.writer))


def output_format(format_name: str) -> Format:
    """Return the format that `--format` names. Raises InputError."""
    name = format_name.lower()
    found = _find(f"format '{name}'", lambda each: bool(each.writer) and each.name == name)
    if found is None:
        remedy = suggest(format_name, output_formats(), "formats")
        raise InputError(f"unknown format {quote(format_name)}", "; ".join([remedy, *_plug_ins()[1]]))
    return found


def output_ending(format_name: str, spec: StreamSpec) -> str:
    """Return the ending of an output's file. A stream of a kind that the format does not write goes to CSV."""
    found = output_format(format_name)
    return (found if can_write(found, spec) else shipped()[_TABLE]).endings[0]
