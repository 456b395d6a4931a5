"""A scenario, with every name already looked up in its topology."""

from dataclasses import dataclass, field
from typing import NamedTuple

from routed.protocol.corruption import Corruption
from routed.protocol.prefix import Address
from routed.topology.delays import LinkDelay
from routed.topology.model import Topology
from routed.topology.shaping import ShapeChange


@dataclass(frozen=True)
class Event:
    """Things that happen at the same instant."""

    title: str
    after: float | None = None  # seconds after the event before; None waits until all has settled
    cut: tuple[int, ...] = ()
    silence: tuple[int, ...] = ()
    heal: tuple[int, ...] = ()
    costs: tuple[tuple[int, int], ...] = ()
    shapes: tuple[tuple[int, ShapeChange], ...] = ()
    crash: tuple[str, ...] = ()
    wipe: tuple[str, ...] = ()  # their kernel routes
    stop: tuple[str, ...] = ()
    start: tuple[str, ...] = ()
    corrupt: tuple[tuple[str, Corruption], ...] = ()
    join: tuple[tuple[str, Address], ...] = ()
    leave: tuple[tuple[str, Address], ...] = ()

    @property
    def kind(self) -> str:
        """The action's name in a scenario file. The title begins with it."""
        first, _, rest = self.title.partition(" ")
        if first == "power":
            return f"power_{rest.partition(' ')[0]}"
        return "link" if first == "cost" else first


class Conditions(NamedTuple):
    hello_interval: float = 1.0
    min_delay: float = 0.0001
    max_delay: float = 0.002
    loss: float = 0.0
    link_delay: LinkDelay = 0.0  # in the lab; the simulator adds only one that differs by link


@dataclass
class Scenario:
    topology: Topology
    destinations: list[str]
    events: list[Event] = field(default_factory=list)
    conditions: Conditions = field(default_factory=Conditions)
    protocols: list[str] = field(default_factory=lambda: ["rsp"])
    seed: int = 0
    name: str = ""  # of its file, or of the built-in scenario
    is_built_in: bool = False  # its events follow from the topology and the seed
    unit_costs: bool = False
    cost_from: str | None = None

    def phases(self) -> list[list[Event]]:
        """The events between one settled state and the next. The first starts every router."""
        phases = [[Event("start", start=tuple(self.topology.routers))]]
        for event in self.events:
            if event.after is None:
                phases.append([])
            phases[-1].append(event)
        return phases
