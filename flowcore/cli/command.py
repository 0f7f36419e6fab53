"""What every command shares: how errors are shown, and common options."""

from typing import Any

import click

from ..errors import GraphError, InputError, RunError, describe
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


settings_option = click.option(
    "--set", "settings", multiple=True, metavar="PARAM=VALUE", help="Set a graph's parameter."
)
rate_option = click.option("--rate", metavar="HZ", help="The sampling rate of files that state none.")
format_option = click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "csv.gz", "wfdb"], case_sensitive=False),
    default="csv",
    help="Of the output files; with wfdb, events stay CSV.",
)
