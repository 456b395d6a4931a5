"""`routed lab`: the commands that change a running lab."""

import json
import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import click

from routed.cli.lab.client import DEFAULT_NAME, LabEnded, ask_lab, name_option
from routed.cli.lab.inspection import print_links
from routed.cli.lab.settings import CONFIG_FILE, DAEMON_FLAGS, read_config
from routed.cli.options import GROUP, Checked, json_option
from routed.cli.tables import show_duration
from routed.control.client import NobodyListens
from routed.inputs import values
from routed.lab.server import control_socket
from routed.protocol import prefix
from routed.protocol.prefix import Address
from routed.topology import shaping
from routed.topology.model import Topology

wait_option = click.option(
    "--wait/--no-wait", default=True, help="Wait until all routes are true again. The default."
)


def suggestions(topology: Topology, name: str, host_name: str, runs_routed: bool) -> list[str]:
    """`host_name` is that of something to ping."""
    ends = topology.links[0].ends[:2] if topology.links else topology.routers[:1]
    named = [] if name == DEFAULT_NAME else ["--name", name]
    shown = ("routed", "show", "routes") if runs_routed else ("ip", "route")
    changes = [("cut", *ends), ("link", *ends, "--delay", "20ms", "--loss", "1%")]
    return [
        shlex.join(["routed", "lab", verb, *named, *arguments])
        for verb, *arguments in (
            ("status",),
            ("exec", ends[0], *shown),
            ("exec", ends[0], "ping", host_name),
            *(changes if topology.links else ()),
            ("kill", ends[-1]),
            ("heal",),
            ("pingall",),
        )
    ]


def _change(name: str, command: str, **arguments: Any) -> None:
    for outcome in ask_lab(name, command, **arguments):
        if outcome["changes"]:
            changes = values.counted(outcome["changes"], "route change")
            click.echo(
                f"All routes are true after {show_duration(outcome['seconds'])} and {changes}."
            )
        elif outcome["seconds"]:
            took = show_duration(outcome["seconds"])
            click.echo(f"All routes are true, and so are the group trees after {took}.")
        else:
            click.echo("All routes are true, and none had to change.")


@click.command()
@click.argument("ends", nargs=2, metavar="A B")
@click.option(
    "--silent", is_flag=True, help="Drop every packet but keep the carrier. Needs nftables."
)
@click.option("--down", is_flag=True, help="Set A's interface down, as `ip link set down` does.")
@wait_option
@name_option
def cut(name: str, **arguments: Any) -> None:
    """Cut the links between two routers."""
    if arguments["silent"] and arguments["down"]:
        raise click.UsageError("--silent keeps the carrier and --down takes it; choose one")
    _change(name, "cut", **arguments)


@click.command()
@click.argument("ends", nargs=-1, metavar="[A B]")
@wait_option
@name_option
def heal(name: str, ends: tuple[str, ...], wait: bool) -> None:
    """Mend the links between two routers, or every link and daemon."""
    if len(ends) not in (0, 2):
        raise click.UsageError("name both ends of a link, or none to heal everything")
    _change(name, "heal", ends=ends, wait=wait)


def _router_command(verb: str, action: str, text: str) -> click.Command:
    """`action` is its name in a scenario."""

    @click.command(verb, help=text)
    @click.argument("router")
    @click.argument("routers", metavar="[ROUTER...]", nargs=-1)
    @wait_option
    @name_option
    def command(name: str, router: str, routers: tuple[str, ...], wait: bool) -> None:
        _change(name, "event", event={action: [router, *routers]}, wait=wait)

    return command


_destination_option = click.option(
    "--destination", metavar="ROUTER", help="Default: the first other router."
)


@click.command()
@click.argument("router")
@_destination_option
@click.option("--distance", metavar="N")
@click.option("--parent", metavar="NEIGHBOR|none")
@click.option("--status", metavar="correct|freezing|frozen|isolated")
@click.option("--for", metavar="SECONDS", help="How long it stays uncorrected. Default: 2ms.")
@wait_option
@name_option
def corrupt(name: str, router: str, wait: bool, **fields: str | None) -> None:
    """Falsify a router's path to one destination. With no option, the distance becomes 0."""
    if all(fields[field] is None for field in ("distance", "parent", "status")):
        fields["distance"] = "0"
    _change(name, "event", event={"corrupt": router, **fields}, wait=wait)


@click.command()
@click.argument("routers", metavar="ROUTER...", nargs=-1, required=True)
@_destination_option
@wait_option
@name_option
def loop(name: str, routers: tuple[str, ...], destination: str | None, wait: bool) -> None:
    """Plant a loop: each router takes the next as its parent, and the last takes the first."""
    _change(name, "event", event={"loop": routers, "destination": destination}, wait=wait)


def _group_command(verb: str, text: str) -> click.Command:
    @click.command(verb, help=text)
    @click.argument("group", type=GROUP)
    @click.argument("routers", metavar="ROUTER...", nargs=-1, required=True)
    @wait_option
    @name_option
    def command(name: str, group: Address, **arguments: Any) -> None:
        _change(name, verb, group=prefix.show_address(group), **arguments)

    return command


@click.command()
@click.argument("ends", nargs=2, metavar="A B")
@click.option("--delay", type=Checked("SECONDS", shaping.delay), help="One way, such as 5ms.")
@click.option(
    "--jitter",
    type=Checked("SECONDS", shaping.delay),
    help="The most by which a frame's delay differs from that.",
)
@click.option("--loss", type=Checked("SHARE", values.share), help="Each way, such as 0.01 or 1%.")
@click.option("--rate", type=Checked("RATE", shaping.rate), help="Such as 10Mbit, or none.")
@click.option("--cost", type=Checked("N", values.cost), help="At both ends.")
@json_option
@wait_option
@name_option
def link(name: str, ends: tuple[str, str], wait: bool, as_json: bool, **changes: Any) -> None:
    """Show or change the links between two routers."""
    is_change = any(value is not None for value in changes.values())
    if is_change and as_json:
        list(ask_lab(name, "link", ends=ends, wait=wait, **changes))
    elif is_change:
        _change(name, "link", ends=ends, wait=wait, **changes)
    links = list(ask_lab(name, "links", ends=ends))
    if as_json:
        click.echo(json.dumps(links, indent=2))
    else:
        print_links(links)


@click.command()
@click.argument("router")
@click.option("--flags", type=DAEMON_FLAGS, help="Of `routed run`, in place of this router's own.")
@click.option("--config", type=CONFIG_FILE, help="A file in place of this router's own.")
@wait_option
@name_option
def restart(name: str, config: Path | None, **arguments: Any) -> None:
    """Restart a router's daemon, perhaps with other settings."""
    _change(name, "restart", config=read_config(config), **arguments)


@click.command("wait")
@name_option
def await_routes(name: str) -> None:
    """Wait until all routes are true, as after a change by hand."""
    list(ask_lab(name, "settle"))
    click.echo("All routes are true.")


@click.command()
@name_option
def down(name: str) -> None:
    """End a running lab."""
    with suppress(LabEnded):
        list(ask_lab(name, "down"))
    with suppress(NobodyListens):
        for _ in range(600):
            control_socket.connect(name).close()
            time.sleep(0.05)


COMMANDS: Final = [
    cut,
    heal,
    _router_command("partition", "partition", "Cut all links between these routers and the rest."),
    _router_command("kill", "crash", "Kill a router's daemon, leaving its links and routes."),
    _router_command("stop", "stop", "Stop a router's daemon cleanly."),
    _router_command("start", "start", "Start a router's daemon again."),
    _router_command("power-off", "power_off", "Take a router away with its cables and routes."),
    _router_command("power-on", "power_on", "Bring a router back with its cables."),
    corrupt,
    loop,
    _group_command("join", "Make routers join a multicast group."),
    _group_command("leave", "Make routers leave a multicast group."),
    link,
    restart,
    await_routes,
    down,
]
