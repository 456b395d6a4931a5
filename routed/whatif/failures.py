"""The failures of a network, and what is known of one after it has been played."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from routed.scenario import events
from routed.scenario.model import Event
from routed.topology.model import Topology


class Failure(NamedTuple):
    kind: Literal["link", "router"]
    routers: tuple[str, ...]  # the link's ends, or the one router
    link: int | None
    event: Event
    flags: tuple[str, ...]  # with which `routed lab run` plays it


def every(topology: Topology) -> list[Failure]:
    failures = []
    for link, (ends, _) in enumerate(topology.links):
        event, flags = events.cut_one(topology, link), ("--cut", *ends)
        if len(ends) > 2 or len(topology.links_between(*ends)) > 1:
            event = replace(event, title=f"{event.title} (link {link})")
            flags = "--cut-link", str(link)
        failures.append(Failure("link", ends, link, event, flags))
    for name in topology.routers:
        event = events.power_off(topology, [name])
        failures.append(Failure("router", (name,), None, event, ("--power-off", name)))
    return failures


@dataclass
class Busiest:
    """One direction of a link."""

    link: int
    ends: list[str]  # the sender first
    load: float
    utilization: float | None  # the share of its capacity


@dataclass
class Outcome:
    """The fields are a stable interface: see docs/whatif.md."""

    cut_off: list[str]
    cut_off_traffic: float
    own_traffic: float
    protected: bool
    repair_seconds: float | None
    lost_traffic: float
    busiest_on_bypass: Busiest | None
    busiest_after: Busiest | None
    loads_after: list[list[float]]


def severity(outcome: Mapping[str, Any]) -> tuple[float, ...]:
    """Of an `Outcome` as JSON holds it. Lasting harm comes before passing harm."""
    busiest = outcome["busiest_after"] or {"load": 0, "utilization": None}
    return (
        outcome["repair_seconds"] is None,
        outcome["cut_off_traffic"],
        len(outcome["cut_off"]),
        max(1, busiest["utilization"] or 0),
        not outcome["protected"],
        outcome["lost_traffic"],
        busiest["load"],
    )
