"""What every command shares: how errors are shown, and common options."""

from collections.abc import Callable
from typing import Any

import click

from ..core.errors import GraphError, InputError, RunError, describe
from .terminal import say


class Command(click.Command):
    """Turns errors into a message and an exit status, unless `--debug` is given."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params.append(click.Option(["--debug"], is_flag=True, help="Show a traceback on errors."))

    def invoke(self, ctx: click.Context) -> None:
        debug = ctx.params.pop("debug")
        try:
            super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            say("interrupted", error=True)
            ctx.exit(130)
        except Exception as error:
            if debug:
                import traceback

                traceback.print_exception(error)
            say(str(error) if isinstance(error, GraphError) else f"error: {describe(error)}", error=True)
            is_bad_input = isinstance(error, RunError) and error.in_input
            ctx.exit(2 if is_bad_input or isinstance(error, GraphError | InputError) else 1)


def missing_extra(user: str, extra: str, absent: str | None) -> InputError:
    return InputError(f"{user} needs the extra '{extra}', but {absent} is absent", f"pip install 'flowcore[{extra}]'")


settings_option = click.option(
    "--set", "settings", multiple=True, metavar="PARAM=VALUE", help="Set a graph's parameter."
)
format_option = click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "csv.gz", "wfdb", "edf", "bdf", "parquet"], case_sensitive=False),
    default="csv",
    help="Of the output files; with wfdb, edf and bdf, events stay CSV.",
)
_HINT_OPTIONS = {
    "--rate": ("HZ", "The sampling rate of files that state none."),
    "--unit": ("UNIT", "The unit of channels that state none."),
    "--time-unit": ("UNIT", "That of a time column: s, ms, us, ns, min or h."),
    "--part": ("NAME", "A sheet, block, array or annotator, by name or position."),
}


def hint_options(command: Callable[..., None]) -> Callable[..., None]:
    for flag, (metavar, text) in reversed(_HINT_OPTIONS.items()):
        command = click.option(flag, multiple=True, metavar=metavar, help=text)(command)
    return command
