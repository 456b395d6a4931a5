"""`routed wait`."""

from pathlib import Path

import click

from routed.cli.options import PREFIX, SECONDS, socket_option
from routed.control.client import connect_to_daemon
from routed.control.waiting import Goal, wait_for
from routed.protocol import prefix
from routed.protocol.prefix import Prefix


@click.command()
@click.option(
    "--routers",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Also wait until so many routers are reachable, this one included.",
)
@click.option(
    "--route",
    "routes",
    type=PREFIX,
    multiple=True,
    help="Also wait for a route to this prefix. Repeatable.",
)
@click.option(
    "--no-route",
    "--gone",
    "gone",
    type=PREFIX,
    multiple=True,
    help="Also wait until no router announces this prefix. Repeatable.",
)
@click.option(
    "--quiet-for",
    type=SECONDS,
    default=0.5,
    show_default=True,
    help="How long nothing must have changed.",
)
@click.option("--timeout", type=SECONDS, default=30.0, show_default=True, help="Then fail.")
@socket_option
def wait(
    routers: int,
    routes: tuple[Prefix, ...],
    gone: tuple[Prefix, ...],
    quiet_for: float,
    timeout: float,
    socket_path: Path | None,
) -> None:
    """Wait until the daemon is running and its routes have settled."""
    if both := set(routes) & set(gone):
        raise click.UsageError(f"{prefix.show(min(both))} cannot both have a route and be gone")
    wanted, unwanted = (frozenset(map(prefix.show, prefixes)) for prefixes in (routes, gone))
    goal = Goal(routers, wanted, quiet_for, unwanted)
    wait_for(lambda: connect_to_daemon(socket_path), goal, timeout)
