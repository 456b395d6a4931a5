"""The outcomes as one document, and the table that the terminal and the report share."""

from collections.abc import Mapping, Sequence
from typing import Any, Final, TypeAlias

import click

from routed import __version__
from routed.cli.tables import Figure, print_table, show_duration
from routed.inputs.quoting import some_of
from routed.topology.demands import Traffic
from routed.topology.model import Topology
from routed.whatif.failures import Failure, severity

Fields: TypeAlias = Mapping[str, Any]

FORMAT: Final = 1
HEADINGS: Final = (
    *("rank", "failure", "cut off", "protected", "repair", "lost"),
    *("busiest on bypass", "busiest after", "on real daemons"),
)


def document(
    topology: Topology,
    traffic: Traffic,
    settings: Fields,
    failures: Sequence[Failure],
    outcomes: Sequence[Fields],
    commands: Sequence[str],
) -> Fields:
    """The first outcome is that of no fault. The fields are stable: see docs/whatif.md."""
    usual, *others = outcomes
    rows = [
        {
            "event": failure.event.title,
            "kind": failure.kind,
            "routers": failure.routers,
            "link": failure.link,
            **outcome,
            "command": command,
        }
        for failure, outcome, command in zip(failures, others, commands, strict=True)
    ]
    rows.sort(key=severity, reverse=True)
    links = zip(topology.links, usual["loads_after"], strict=True)
    return {
        "format": FORMAT,
        "version": __version__,
        "topology": topology.name,
        "settings": settings,
        "demands": {
            "source": traffic.source,
            "unit": traffic.unit,
            "total": traffic.total,
            "without_path": usual["cut_off_traffic"],
        },
        "links": [
            {"ends": link.ends, "load": load, "bits_per_second": topology.capacities.get(number)}
            for number, (link, load) in enumerate(links)
        ],
        "busiest": usual["busiest_after"],
        "failures": [{"rank": rank, **row} for rank, row in enumerate(rows, 1)],
        "notes": topology.notes + traffic.notes,
    }


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _busiest(link: Fields | None) -> str | None:
    if not link:
        return None
    sender, *others = link["ends"]
    share = "" if link["utilization"] is None else f" ({link['utilization']:.0%})"
    return f"{sender} > {some_of(others, 2)}: {amount(link['load'])}{share}"


def cells(row: Fields) -> tuple[object, ...]:
    cut_off, repair = row["cut_off"], row["repair_seconds"]
    who = f"{len(cut_off):,} routers: " * (len(cut_off) > 2) + some_of(cut_off, 2)
    return (
        row["rank"],
        row["event"],
        f"{who} ({amount(row['cut_off_traffic'])})" if cut_off else None,
        "yes" if row["protected"] else "no",
        Figure("unfinished" if repair is None else show_duration(repair)),
        Figure(amount(row["lost_traffic"])),
        _busiest(row["busiest_on_bypass"]),
        _busiest(row["busiest_after"]),
        row["command"],
    )


def summary(results: Fields) -> list[str]:
    rows, demands = results["failures"], results["demands"]
    unit = demands["unit"] or "demands"
    volume = unit.removesuffix("/s") if demands["unit"] else "demand-seconds"
    protected, splitting = (sum(bool(row[key]) for row in rows) for key in ("protected", "cut_off"))
    lines = [
        f"Failures: {len(rows):,}. Protected: {protected:,}. Cutting routers off: {splitting:,}.",
        f"Loads and the traffic that is cut off are in {unit}, of {amount(demands['total'])} in "
        f"all. What is lost during the repair is in {volume}.",
    ]
    if busiest := _busiest(results["busiest"]):
        lines.append(f"With no fault, the busiest link is {busiest}.")
    if apart := demands["without_path"]:
        lines.append(f"Even then {amount(apart)} of the traffic has no path, and is left out.")
    return lines


def show(results: Fields) -> None:
    click.echo()
    print_table(HEADINGS, map(cells, results["failures"]))
    click.echo("\n" + "\n".join(summary(results)))
