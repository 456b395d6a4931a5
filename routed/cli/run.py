"""`routed run`."""

from pathlib import Path
from typing import Any

import click

from routed import values
from routed.cli.options import HELLO_INTERVAL, Checked, one_of
from routed.daemon.config import Config, InterfaceRule, ListenAddress
from routed.daemon.logs import LEVELS
from routed.protocol.engine import ENGINES
from routed.protocol.prefix import Prefix


def _cost_rule(text: str) -> InterfaceRule:
    pattern, _, number = text.rpartition("=")
    if not pattern:
        raise ValueError(f"{text!r} is not PATTERN=COST; write it like eth0=10")
    return InterfaceRule(pattern, cost=values.cost(number))


@click.command()
@click.argument("patterns", metavar="PATTERN...", nargs=-1)
@click.option("--protocol", type=one_of(ENGINES), help="The routing algorithm. Default: rsp.")
@click.option(
    "--router-id",
    type=Checked("NAME", values.router_id),
    help="Unique in the network. Default: derived from the host.",
)
@click.option(
    "--announce",
    type=Checked("PREFIX[=METRIC]", values.announced_prefix),
    multiple=True,
    help="Announce this prefix too, such as 0.0.0.0/0. Repeatable.",
)
@click.option(
    "--cost",
    "rules",
    type=Checked("PATTERN=COST", _cost_rule),
    multiple=True,
    help="The cost of the matching interfaces. Repeatable. Default: 1.",
)
@click.option(
    "--hello-interval",
    type=HELLO_INTERVAL,
    help="A neighbour is lost after 3.5 silent intervals. Default: 1.",
)
@click.option(
    "--metrics",
    type=Checked("HOST:PORT", lambda text: ListenAddress(*values.host_and_port(text))),
    help="Serve Prometheus metrics here.",
)
@click.option(
    "--socket", type=click.Path(path_type=Path), help="Also take commands on this Unix socket."
)
@click.option("--log-level", type=one_of(LEVELS), help="Default: info.")
def run(announce: tuple[tuple[Prefix, int], ...], **flags: Any) -> None:
    """Run the daemon on the interfaces that match a PATTERN, such as 'eth*'.

    It announces their subnets and the global addresses on lo.
    """
    if not flags["patterns"]:
        raise click.UsageError("name the interfaces to route on, as in: routed run 'eth*'")
    given = {name: value for name, value in flags.items() if value is not None}

    from routed.daemon import service

    service.run(Config(announce=dict(announce), **given))
