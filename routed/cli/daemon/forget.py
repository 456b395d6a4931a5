"""`routed forget`."""

from pathlib import Path

import click

from routed.cli.options import socket_option
from routed.control.client import ask, connect_to_daemon


@click.command()
@click.argument("name")
@socket_option
def forget(name: str, socket_path: Path | None) -> None:
    """Stop reporting a link or a router that is gone for good.

    NAME is the id of a lost neighbour or an unreachable router, or the interface of a lost
    neighbour. No route changes, and whatever comes back is reported again.
    """
    (outcome,) = ask(connect_to_daemon(socket_path), "forget", name=name)
    click.echo(outcome)
