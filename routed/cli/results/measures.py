"""Which measures the results of each mode have, and how they are grouped for tables and plots."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Final, NamedTuple, TypeAlias, TypeVar

Row: TypeAlias = dict[str, Any]
Key = TypeVar("Key")


class Measure(NamedTuple):
    field: str
    heading: str
    plotted_as: str | None = None


class Layout(NamedTuple):
    mode: str
    case: str  # the field that says what is compared across protocols
    measures: tuple[Measure, ...]
    remark: Callable[[Sequence[Row]], str | None]


def _unsettled(rows: Sequence[Row]) -> str | None:
    return None if all(row["settled"] for row in rows) else "did not settle"


def _verdict(rows: Sequence[Row]) -> str | None:
    for row in rows:
        seed = "" if row["seed"] is None else f" (seed {row['seed']})"
        if not row["terminated"]:
            return f"stopped before the end{seed}"
        if not row["legitimate"]:
            return f"ended with wrong routes{seed}"
        if row["rounds"] > row["round_bound"] or row["steps"] > (row["step_bound"] or row["steps"]):
            return f"exceeds the bound{seed}"
    return None


MESSAGES: Final = Layout(
    "message",
    "event",
    (
        Measure("settle_seconds", "settle", "Time to settle (ms)"),
        Measure("messages", "messages", "Messages of the repair"),
        Measure("later_messages", "later"),
        Measure("lost_packets", "lost", "Packets lost"),
        Measure("no_route_seconds", "no route", "Time without a route (ms)"),
        Measure("loops", "loops", "Loops"),
        Measure("peak_distance", "peak", "Largest distance"),
        Measure("perturbation_size", "perturbed"),
        Measure("contamination_range", "range", "Range of contamination (hops)"),
        Measure("group_weight", "tree", "Weight of the group trees"),
    ),
    _unsettled,
)
LAB: Final = MESSAGES._replace(mode="lab")
DEMO_MEASURES: Final = (
    MESSAGES.measures[0],
    Measure("route_changes", "kernel route changes"),
    Measure("loops", "loops"),
)
MODEL: Final = Layout(
    "model",
    "scheduler",
    (
        Measure("steps", "steps", "Steps"),
        Measure("step_bound", "bound"),
        Measure("moves", "moves"),
        Measure("rounds", "rounds", "Rounds"),
        Measure("round_bound", "bound"),
    ),
    _verdict,
)


def network_of(row: Row) -> str:
    """The networks that seeds draw count as one."""
    return re.sub(rf"^(random/\d+)@{row['seed']}$", r"\1", str(row["topology"]))


def swept(rows: Sequence[Row]) -> list[str]:
    """The settings in which the rows differ, beside their networks."""
    return [name for name in ("delay", "loss") if len({row.get(name) for row in rows}) > 1]


def show_setting(name: str, value: Any) -> str:
    return f"{100 * value:g}%" if name == "loss" else str(value)


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def cases(layout: Layout, rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """The rows that can be compared, under a title. Where seeds draw the events, it is by kind."""
    if layout.case != "event":
        return list(grouped(rows, lambda row: str(row[layout.case])).items())
    phases = grouped(rows, lambda row: row["phase"]).values()
    if any(len({row.get("kind") for row in phase}) > 1 for phase in phases):
        return list(grouped(rows, lambda row: str(row["kind"])).items())
    return [
        (phase[0]["event" if len({row["event"] for row in phase}) == 1 else "kind"], phase)
        for phase in phases
    ]


def by_case(layout: Layout, rows: Sequence[Row]) -> list[tuple[list[str], dict[str, list[Row]]]]:
    """Each case with its rows by protocol. Its labels are the network, the sweep and the title."""
    names = swept(rows)

    def setting(row: Row) -> tuple[str, ...]:
        return network_of(row), *(show_setting(name, row[name]) for name in names)

    return [
        ([*labels, title], grouped(case, lambda row: str(row["protocol"])))
        for labels, alike in grouped(rows, setting).items()
        for title, case in cases(layout, alike)
    ]
