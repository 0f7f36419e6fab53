"""The options of `flowcore serve`."""

from pathlib import Path

import click

from ..core.errors import missing_extra
from .command import Command
from .terminal import say


@click.command(cls=Command)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, metavar="PORT", help="By default 8000; 0 picks one."
)
@click.option(
    "--data", type=click.Path(path_type=Path), default="clinic", metavar="DIR", help="The records; by default ./clinic."
)
@click.option("--demo", is_flag=True, help="Use a separate store, filled with simulated patients.")
@click.option("--address", default="127.0.0.1", metavar="IP", help="Listen here; by default on loopback.")
@click.option("--public-url", metavar="URL", help="Where people reach it, as through a TLS proxy.")
@click.option("--insecure", is_flag=True, help="Allow other machines over plain http.")
@click.option("--backup", type=click.Path(path_type=Path), metavar="FILE", help="Only copy the store to a new FILE.")
@click.option("--reset-password", "username", metavar="USERNAME", help="Only print a one-time link for a new password.")
def serve(
    port: int,
    data: Path,
    demo: bool,
    address: str,
    public_url: str | None,
    insecure: bool,
    backup: Path | None,
    username: str | None,
) -> None:
    """Serve the clinic: patients' readings, alarms and reports, for the staff who care for them.

    --backup and --reset-password work while the server runs.
    """
    try:
        from ..web.clinic.server import serve as clinic
    except ModuleNotFoundError as error:
        raise missing_extra("the clinic", "web", error.name) from None

    if backup is not None:
        clinic.copy_store(data, demo, backup, say)
    if username is not None:
        clinic.reset_password(data, demo, username, say)
    if backup is None and username is None:
        clinic.serve(data, demo, address, port, public_url, insecure, say)
