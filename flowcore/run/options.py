"""The options of a run, alike for the command line, Python and child processes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..core.errors import InputError, spell_option
from ..core.params import Parameter
from ..formats.registry import output_format

_CHECKS = {
    "block": Parameter(annotation=int | None, at_least=1, at_most=1 << 20),
    "start": Parameter(annotation=float | None, unit="s", at_least=0),
    "duration": Parameter(annotation=float | None, unit="s", above=0),
    "speed": Parameter(annotation=float | None, above=0),
    "rate": Parameter(annotation=float | None, unit="Hz", above=0),
    "at": Parameter(annotation=float | None, unit="s"),
    "tap": Parameter(annotation=list[str]),
    "addresses": Parameter(annotation=dict[str, str]),
    **dict.fromkeys(["out", "state", "keys"], Parameter(annotation=Path | None)),
    **dict.fromkeys(["format", "host", "unit", "time_unit", "part"], Parameter(annotation=str | None)),
    **dict.fromkeys(["overwrite", "report", "insecure", "is_watched"], Parameter(annotation=bool)),
}


def option(name: str, written: object) -> Any:
    """Return an option's checked value. Raises InputError."""
    try:
        return _CHECKS[name].convert(written)
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", error.remedy) from None


@dataclass(frozen=True)
class Options:
    """Without a `host`, the whole graph runs in this process. `addresses` override the graph's."""

    block: int | None = None
    duration: float | None = None
    speed: float | None = None
    out: Path | None = None
    format: str = "csv"
    overwrite: bool = False
    report: bool = False
    state: Path | None = None
    host: str | None = None
    addresses: dict[str, str] = field(default_factory=dict)
    keys: Path | None = None
    insecure: bool = False
    #: A person watches, so the run goes in real time, takes entries, and its simulations go on until it is stopped.
    is_watched: bool = False
    #: The stream time at which to begin. The `duration` counts from it.
    start: float | None = None
    #: The inner streams to give beside the outputs.
    tap: list[str] = field(default_factory=list)

    @classmethod
    def checked(cls, **written: object) -> Self:
        """Make options from values as a user wrote them. None stands for the default."""
        options = cls(**{name: option(name, value) for name, value in written.items() if value is not None})
        # Looking a format up scans the entry points, which a run with the default is spared.
        if options.format != "csv":
            output_format(options.format)
        if options.state and options.report and not options.out:
            cause = "a run that can resume needs a fixed folder for its report"
            raise InputError(cause, f"add {spell_option('out', 'DIR')}")
        return options
