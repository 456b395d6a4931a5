"""`routed ready`."""

from pathlib import Path

import click

from routed.cli.options import PREFIX, socket_option
from routed.control.client import ask, connect_to_daemon
from routed.control.waiting import missing_routes
from routed.errors import UserError
from routed.protocol import prefix
from routed.protocol.prefix import Prefix


@click.command()
@click.option(
    "--route",
    "routes",
    type=PREFIX,
    multiple=True,
    help="It must also have a route to this prefix. Repeatable.",
)
@socket_option
def ready(routes: tuple[Prefix, ...], socket_path: Path | None) -> None:
    """Exit with 0 if this router is fit to be a gateway now, and else say why not.

    It must have a neighbour, forward packets, and not be drained. This is for keepalived.
    """
    (status,) = ask(connect_to_daemon(socket_path), "show", subject="status")
    if status.get("drained"):
        raise UserError("this router is drained")
    if not status["neighbors"]:
        raise UserError("this router has no neighbour")
    interfaces = ask(connect_to_daemon(socket_path), "show", subject="interfaces")
    if names := [row["interface"] for row in interfaces if not row.get("forwarding", True)]:
        raise UserError(f"forwarding is off on {', '.join(names)}")
    rows = list(ask(connect_to_daemon(socket_path), "show", subject="routes")) if routes else []
    if shortfall := missing_routes(rows, set(map(prefix.show, routes))):
        raise UserError(shortfall)
    click.echo("Ready.")
