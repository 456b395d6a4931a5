"""`routed topology`."""

import json
import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import click

from routed.cli.options import check_costs, cost_from_option, json_option, unit_costs_option
from routed.cli.tables import print_table
from routed.errors import UserError
from routed.inputs.quoting import quoted, some_of
from routed.inputs.values import counted

if TYPE_CHECKING:
    from routed.topology.model import Topology


@click.command()
@click.argument("given", metavar="TOPOLOGY", required=False)
@click.option(
    "--list", "is_search", is_flag=True, help="List the built-in networks whose name has a WORD."
)
@cost_from_option
@unit_costs_option
@json_option
def topology(
    given: str | None, is_search: bool, cost_from: str | None, unit_costs: bool, as_json: bool
) -> None:
    """Show how a TOPOLOGY is understood, or search the built-in ones with --list [WORD].

    A TOPOLOGY is a network from TopoHub (sndlib/germany50), a generator (ring/8, grid/4x6, tree/3,
    fat-tree/4), or a file: GraphML, GML, DOT, node-link or meshnet-lab JSON, containerlab, Kathara,
    SNDlib, REPETITA, Rocketfuel weights, an edge list or a cost matrix.
    """
    from routed.topology import sources

    if is_search:
        if cost_from is not None or unit_costs:
            raise click.UsageError("--list shows no costs")
        _search(given or "", as_json)
        return
    if given is None:
        raise click.UsageError("name a TOPOLOGY, such as grid/5 or a file, or search with --list")
    check_costs(unit_costs, cost_from)
    network = sources.load(given, cost_from=cost_from)
    network = network.with_unit_costs() if unit_costs else network
    if as_json:
        click.echo(json.dumps(_fields(network), indent=2))
    else:
        for label, text in _summary(network):
            click.echo(f"{label:11} {text}")


def _search(word: str, as_json: bool) -> None:
    from routed.topology import sources

    def naturally(name: str) -> list[str]:
        return [
            part.zfill(9) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())
        ]

    names = [name for name in sources.known_names() if word.strip().casefold() in name.casefold()]
    rows = [(name, *sources.size_of(name)) for name in sorted(names, key=naturally)]
    headings = ("name", "routers", "links")
    if as_json:
        click.echo(json.dumps([dict(zip(headings, row, strict=True)) for row in rows], indent=2))
    elif rows:
        print_table(headings, rows)
    else:
        raise UserError(
            f"no built-in network has {quoted(word)} in its name; --list alone shows all"
        )


def _fields(network: "Topology") -> dict[str, Any]:
    from routed.topology import structure

    return {
        "name": network.name,
        "format": network.format,
        "routers": network.routers,
        "links": [
            {
                "ends": ends,
                "cost": cost,
                "kilometres": network.kilometres.get(link),
                "delay_seconds": network.delays.get(link),
                "bits_per_second": network.capacities.get(link),
            }
            for link, (ends, cost) in enumerate(network.links)
        ],
        "cost_from": network.cost_from,
        "coordinates": network.places,
        "demands": len(network.demands),
        "parts": structure.parts(network),
        "bridges": structure.bridges(network),
        "notes": network.notes,
    }


def _summary(network: "Topology") -> Iterator[tuple[str, str]]:
    from routed.topology import structure

    links, parts, bridges = network.links, structure.parts(network), structure.bridges(network)
    lans = sum(len(link.ends) > 2 for link in links)
    yield "topology", network.name
    yield "format", network.format
    size = f"{counted(len(network.routers), 'router')}, {counted(len(links), 'link')}"
    yield "size", size + f" ({counted(lans, 'LAN')})" * bool(lans)
    yield "routers", some_of(network.routers, 8)
    sizes = some_of([len(part) for part in parts], 8)
    yield "parts", f"{len(parts):,}" + f", of {sizes} routers" * (len(parts) > 1)
    named = [some_of(links[link].ends, 3).replace(", ", " - ") for link in bridges[:3]]
    more = ", ..." * (len(bridges) > 3)
    yield "bridges", f"{len(bridges):,}: {', '.join(named)}{more}" if bridges else "none"
    if links:
        origin = f", from {network.cost_from}" if network.cost_from else ""
        yield "costs", _span([link.cost for link in links]) + origin
    for label, known, scale, unit, use in (
        ("lengths", network.kilometres, 1, "km", ", for --delay fibre"),
        ("delays", network.delays, 1e3, "ms", ", for --delay given"),
        ("capacities", network.capacities, 1e-6, "Mbit/s", ""),
    ):
        if known:
            some = f" on {counted(len(known), 'link')}" * (len(known) < len(links))
            yield label, f"{_span([value * scale for value in known.values()])} {unit}{some}{use}"
    if network.places:
        yield "coordinates", f"for {counted(len(network.places), 'router')}"
    if network.demands:
        yield "demands", f"{len(network.demands):,}"
    for note in network.notes:
        yield "note", note


def _span(amounts: Collection[float]) -> str:
    ends = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (min(amounts), max(amounts)))
    return " to ".join(dict.fromkeys(ends))
