"""`routed run`."""

from pathlib import Path
from typing import Any

import click

from routed.cli.options import ENGINE, GROUP, HELLO_INTERVAL, Checked, lsrp_options, one_of
from routed.daemon.configuration import link_values
from routed.daemon.configuration.file import ConfigSource, listen_address, preferred_source
from routed.daemon.configuration.settings import InterfaceRule
from routed.daemon.telemetry.logs import LEVELS
from routed.inputs import values
from routed.linux.lean_import import import_asyncio_without_tls, skip_pyroute2_init

_PATH = click.Path(path_type=Path, readable=False)


def _cost_rule(text: str) -> InterfaceRule:
    pattern, _, number = text.rpartition("=")
    if not pattern:
        raise ValueError(f"{text!r} is not PATTERN=COST; write it like eth0=10")
    return InterfaceRule(values.interface_pattern(pattern), cost=values.cost(number))


def _measure_rule(text: str) -> InterfaceRule:
    """Without a pattern, it is for all interfaces that no rule has a setting for."""
    pattern, has_pattern, words = text.rpartition("=")
    pattern = values.interface_pattern(pattern) if has_pattern else ""
    return InterfaceRule(pattern, measure=link_values.measures(words))


def _take_measures(flags: dict[str, Any]) -> None:
    by_pattern: dict[str, tuple[str, ...]] = {}
    for rule in flags["measure"]:
        by_pattern[rule.pattern] = by_pattern.get(rule.pattern, ()) + rule.measure
    flags["measure"] = by_pattern.pop("", ())
    flags["rules"] += tuple(InterfaceRule(p, measure=words) for p, words in by_pattern.items())


@click.command()
@click.argument(
    "patterns", metavar="PATTERN...", nargs=-1, type=Checked("PATTERN", values.interface_pattern)
)
@click.option("--config", type=_PATH, metavar="FILE", help="A TOML file. Flags override it.")
@click.option(
    "--protocol", type=ENGINE, help="The routing algorithm, or a file with your own. Default: rsp."
)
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
    "--passive",
    type=Checked("PATTERN", values.interface_pattern),
    multiple=True,
    help="Announce the subnets of these interfaces, but take no neighbours there. Repeatable.",
)
@click.option(
    "--measure",
    type=Checked("[PATTERN=]WHAT", _measure_rule),
    multiple=True,
    help="Make links dearer by their delay, their loss, or both. Repeatable.",
)
@click.option(
    "--neighbor",
    "--neighbour",
    "neighbors",
    type=Checked("ADDRESS%INTERFACE", link_values.named_neighbor),
    multiple=True,
    help="Greet this neighbour by unicast, where multicast does not work. Repeatable.",
)
@click.option(
    "--hello-interval",
    type=HELLO_INTERVAL,
    help="A neighbour is lost after 3.5 silent intervals. Default: 1.",
)
@click.option(
    "--overload-allowance",
    type=Checked("SECONDS", values.overload_allowance),
    help="The most time that a late neighbour gets while this daemon is kept waiting for a "
    "processor. Default: 60, or 60 hello intervals if that is longer.",
)
@click.option(
    "--bypass/--no-bypass",
    default=None,
    help="Keep a path round each link ready in the kernel. Default: on.",
)
@click.option("--join", type=GROUP, multiple=True, help="Join this multicast group. Repeatable.")
@click.option(
    "--igmp",
    type=Checked("PATTERN", values.interface_pattern),
    multiple=True,
    help="Let hosts on the matching interfaces join groups, by IGMP and MLD. Repeatable.",
)
@click.option(
    "--share-topology", is_flag=True, default=None, help="Tell all routers of this one's links."
)
@click.option(
    "--pin",
    type=Checked("ROUTER", values.router_id),
    multiple=True,
    help="Keep traffic with that router on one path. Set it at both ends. Repeatable.",
)
@click.option(
    "--source",
    "sources",
    type=Checked("ADDRESS|loopback", preferred_source),
    multiple=True,
    help="The source address of this router's own packets. One per family.",
)
@click.option("--key-file", type=_PATH, metavar="FILE", help="Authenticate with these keys.")
@click.option(
    "--metrics", type=Checked("HOST:PORT", listen_address), help="Serve Prometheus metrics here."
)
@click.option("--socket", type=_PATH, help="Also take commands on this Unix socket.")
@click.option("--log-level", type=one_of(LEVELS), help="Default: info.")
@click.option(
    "--graceful-restart",
    is_flag=True,
    default=None,
    help="On SIGTERM, leave the routes in place for the next daemon. SIGUSR1 always does.",
)
@click.option(
    "--restart-time",
    type=Checked("SECONDS", values.restart_time),
    help="How long the neighbours then wait for it. Default: 20.",
)
@click.option("--allow-corrupt", is_flag=True, default=None, help="Obey `routed corrupt`.")
@click.option("--overlay", type=_PATH, hidden=True)  # for routed.mininet
@lsrp_options
def run(config: Path | None, overlay: Path | None, **flags: Any) -> None:
    """Run the daemon on the interfaces that match a PATTERN, such as 'eth*'.

    It announces their subnets and the global addresses on lo.
    """
    _take_measures(flags)
    flags["patterns"] += (passive := flags.pop("passive"))
    flags["rules"] += tuple(InterfaceRule(pattern, passive=True) for pattern in passive)
    source = ConfigSource(config, flags, overlay)
    first = source.read()

    skip_pyroute2_init()
    import_asyncio_without_tls()
    from routed.daemon import process

    process.run(source, first)
