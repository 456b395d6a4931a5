"""`routed show`."""

import ipaddress
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Final, NamedTuple, TypeAlias

import click

from routed.cli.options import Checked, json_option, socket_option
from routed.cli.tables import Figure, print_table, show_duration
from routed.control.client import ask, connect_to_daemon
from routed.inputs.values import choice, counted

Row: TypeAlias = dict[str, Any]
Lines: TypeAlias = Iterator[tuple[object, ...]]
Network: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network


class Layout(NamedTuple):
    headings: str
    lines: Callable[[Row], Lines]
    if_empty: str
    optional: str = ""  # the headings that are left out if no row has a value


def _neighbor(row: Row) -> Lines:
    fields = (row[key] for key in ("router", "interface", "address", "state", "cost"))
    age, round_trip = (
        None if row.get(key) is None else show_duration(row[key])
        for key in ("age_seconds", "round_trip_seconds")
    )
    losses = (
        None if row.get(key) is None else Figure(f"{row[key]:.0%}")
        for key in ("loss_in", "loss_out")
    )
    yield *fields, round_trip and Figure(round_trip), *losses, age, row["reason"]


def _hop(hop: Row) -> tuple[object, ...]:
    return hop["router"], hop["interface"], "by its bypass" if hop.get("bypass") else hop["gateway"]


def _route(row: Row) -> Lines:
    hops = list(map(_hop, row["next_hops"])) or [(None,) * 3]
    origins = ", ".join(row["origins"]) or None
    yield row["prefix"], row["state"], row["distance"], origins, *hops[0], row["reason"]
    for hop in hops[1:]:
        yield "", "", "", "", *hop, None
    if backup := row.get("backup"):
        yield "", "backup", "", "", *_hop(backup), None


def _router(row: Row) -> Lines:
    keys = "router", "status", "distance", "parent", "interface"
    both = row["distance"], row["parent"]
    ipv6 = row.get("ipv6_distance", both[0]), row.get("ipv6_parent", both[1])
    other = None if ipv6 == both else "none" if ipv6[0] is None else f"{ipv6[0]} via {ipv6[1]}"
    yield *(row[key] for key in keys), other, row["prefixes"], row["reason"]


def _interface(row: Row) -> Lines:
    hello, addresses = show_duration(row["hello_seconds"]), " ".join(row["addresses"]) or None
    yield (
        row["interface"],
        row["state"],
        row["cost"],
        hello,
        row["keys"],
        row["neighbors"],
        addresses,
        row["reason"],
    )


def _bypass(row: Row) -> Lines:
    path = " > ".join(row["path"]) or None
    detours = ", ".join(detour[-1] for detour in row.get("detours", ())) or None
    yield row["router"], row["interface"], row["state"], path, detours, row["reason"]


def _group(row: Row) -> Lines:
    yield (
        row["group"],
        "yes" if row["member"] else "no",
        *(row[key] for key in ("status", "leader", "parent")),
        ", ".join(row["children"]) or None,
        len(row["members"]),
        " ".join(row.get("hosts", ())) or None,
        row["reason"],
    )


def _igmp(row: Row) -> Lines:
    first, *others = row["groups"] or [None]
    yield row["interface"], row["state"], row["forwarder"], first, row["reason"]
    for group in others:
        yield "", "", "", group, None


def _service(row: Row) -> Lines:
    expiry = row["expires_seconds"]
    source = row["check"] or "routed announce"
    times = show_duration(row["age_seconds"]), None if expiry is None else show_duration(expiry)
    yield row["prefix"], row["state"], row["metric"], source, *times, row["reason"]


def _pin(row: Row) -> Lines:
    path = " > ".join(row["hops"]) or None
    yield " - ".join(row["ends"]), row["state"], row["rules"], path, row["reason"]


def _links(row: Row) -> Lines:
    listed = (f"{router} ({cost})" for router, cost in sorted((row["links"] or {}).items()))
    yield row["router"], "not shared" if row["links"] is None else ", ".join(listed)


_LAYOUTS: Final = {
    "neighbors": Layout(
        "router interface address state cost round-trip loss-in loss-out for reason",
        _neighbor,
        "No neighbour is heard. `routed show interfaces` tells where this router listens.",
        "round-trip loss-in loss-out",
    ),
    "routes": Layout(
        "prefix state distance origin via interface gateway reason",
        _route,
        "No router announces a prefix. Give lo an address, or use `routed run --announce`.",
    ),
    "routers": Layout(
        "router status distance parent interface ipv6 prefixes reason", _router, "None yet.", "ipv6"
    ),
    "interfaces": Layout(
        "interface state cost hello keys neighbors addresses reason",
        _interface,
        "No interface matches the patterns that the daemon was started with.",
    ),
    "bypasses": Layout(
        "router interface state path detours reason",
        _bypass,
        "No neighbour is up, so there is no link to protect.",
        "detours",
    ),
    "services": Layout(
        "prefix state metric check for expires reason",
        _service,
        "There is no [[service]] in the configuration, and `routed announce` has added none.",
        "expires",
    ),
    "groups": Layout(
        "group member status leader parent children members hosts reason",
        _group,
        "No router has joined a group. Try `routed group join 239.1.1.1`.",
        "hosts",
    ),
    "igmp": Layout(
        "interface state forwarder groups reason",
        _igmp,
        "No interface serves hosts. See `routed run --igmp`.",
    ),
    "pins": Layout(
        "ends state rules path reason",
        _pin,
        "No pin ends at this router or passes it. See `routed run --pin`.",
    ),
    "topology": Layout("router links", _links, "None yet."),
}


def _print_rows(layout: Layout, rows: list[Row]) -> None:
    headings, lines = layout.headings.split(), [line for row in rows for line in layout.lines(row)]
    kept = [
        column
        for column, heading in enumerate(headings)
        if heading not in layout.optional.split() or any(line[column] for line in lines)
    ]
    print_table([headings[c] for c in kept], ([line[c] for c in kept] for line in lines))


def _print_status(status: Row) -> None:
    def counts(by_kind: dict[str, int]) -> str:
        return ", ".join(f"{count} {kind}" for kind, count in by_kind.items()) or "none"

    quiet = f"settled for {show_duration(status['quiet_seconds'])}"
    # A daemon of an older release has none of these fields.
    drained = ["this router"] * status.get("drained", 0) + status.get("drained_interfaces", [])
    for label, text in (
        ("router", status["router"]),
        ("daemon", "routed {version} running {protocol}, process {pid}".format_map(status)),
        ("up for", show_duration(status["uptime_seconds"])),
        ("state", quiet if status["settled"] else "converging"),
        *([("drained", ", ".join(drained))] if drained else []),
        *(("problem", f"{text}; see `routed doctor`") for text in status.get("host_problems", [])),
        ("knows", ", ".join(counted(status[f"{x}s"], x) for x in ("neighbor", "router", "route"))),
        *((key, counts(status[key])) for key in ("sent", "received", "dropped")),
    ):
        click.echo(f"{label:9} {text}")


SUBJECTS: Final = (*_LAYOUTS, "status")


def _subject(text: str) -> str:
    return "neighbors" if text.strip().casefold() == "neighbours" else choice(text, SUBJECTS)


def _network(text: str) -> Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(
            f"{text!r} is not an address or a prefix, such as 10.1.2.3 or 2001:db8::/32"
        ) from None


def _routes_for(wanted: Network, rows: list[Row]) -> list[Row]:
    """The routes that packets to those addresses can take, in the order of `rows`."""
    networks = ((ipaddress.ip_network(row["prefix"]), row) for row in rows)
    overlapping = [(n.prefixlen, row) for n, row in networks if n.overlaps(wanted)]
    usable = (length for length, row in overlapping if row["state"] != "filtered")
    covering = max((length for length in usable if length <= wanted.prefixlen), default=0)
    return [row for length, row in overlapping if length >= covering]


@click.command()
@click.argument("subject", type=Checked("|".join(SUBJECTS), _subject))
@click.argument("prefix", metavar="[PREFIX]", type=Checked("PREFIX", _network), required=False)
@json_option
@socket_option
def show(subject: str, prefix: Network | None, as_json: bool, socket_path: Path | None) -> None:
    """Show what the running daemon knows.

    After `routes`, an address shows the route that its packets take. A PREFIX also shows the
    longer routes within it.
    """
    if prefix and subject != "routes":
        raise click.UsageError(f"only routes take a prefix, as in: routed show routes {prefix}")
    rows = list(ask(connect_to_daemon(socket_path), "show", subject=subject))
    if prefix:
        rows = _routes_for(prefix, rows)
    if as_json:
        click.echo(json.dumps(rows[0] if subject == "status" else rows, indent=2))
    elif subject == "status":
        _print_status(rows[0])
    elif rows:
        _print_rows(_LAYOUTS[subject], rows)
    elif prefix:
        click.echo(f"No router announces a prefix that overlaps {prefix}.")
    else:
        click.echo(_LAYOUTS[subject].if_empty)
