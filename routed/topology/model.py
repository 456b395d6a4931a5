"""A network as a list of routers and links."""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Final, NamedTuple, TypeAlias

from routed.errors import UserError
from routed.inputs.quoting import quoted, some_of
from routed.protocol.prefix import Prefix, show_address

_MOST_COMPARED: Final = 10_000  # names, in search of a near miss


class Link(NamedTuple):
    """Two ends make a cable, and more make a shared LAN. Links are known by their position."""

    ends: tuple[str, ...]
    cost: int = 1


class Hop(NamedTuple):
    link: int
    router: str


class Demand(NamedTuple):
    """As a file has it. `demands` checks it, so that a bad one stops no other use of the file."""

    source: str
    target: str
    amount: str
    line: int | None = None


Routes: TypeAlias = dict[Prefix, frozenset[Hop]]  # no hops: an unreachable route


@dataclass
class Topology:
    name: str
    routers: list[str]
    links: list[Link]
    notes: list[str] = field(default_factory=list)  # what the reader had to decide
    places: dict[str, tuple[float, float]] = field(default_factory=dict)  # east and north
    kilometres: dict[int, float] = field(default_factory=dict)  # by link, where known
    delays: dict[int, float] = field(default_factory=dict)  # likewise, in seconds one way
    capacities: dict[int, float] = field(default_factory=dict)  # likewise, in bits a second
    format: str = ""
    cost_from: str | None = None  # the attribute of the links
    demands: list[Demand] = field(default_factory=list)
    is_directed: bool = False  # the file gives each direction of a link separately

    def with_unit_costs(self) -> "Topology":
        return replace(self, links=[Link(link.ends) for link in self.links], cost_from=None)

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.routers)

    def router(self, name: str) -> str:
        """The router that the user means, whatever the letter case."""
        if name in self._names:
            return name
        alike = [router for router in self.routers if router.casefold() == name.casefold()]
        if len(alike) == 1:
            return alike[0]
        if close := alike or get_close_matches(name, self.routers[:_MOST_COMPARED], n=1):
            hint = f"did you mean {close[0]}?"
        else:
            hint = f"it has {some_of(self.routers, 8)}"
        raise UserError(f"{self.name} has no router {quoted(name)}; {hint}")

    def links_between(self, a: str, b: str) -> list[int]:
        a, b = self.router(a), self.router(b)
        if a == b:
            raise UserError(f"a link joins two different routers, but both are {a}")
        found = [i for i, link in enumerate(self.links) if a in link.ends and b in link.ends]
        if not found:
            near = sorted({end for link in self.links if a in link.ends for end in link.ends} - {a})
            raise UserError(
                f"no link joins {a} and {b}; {a} has links to {some_of(near, 12) or 'nobody'}"
            )
        return found

    def links_leaving(self, side: set[str]) -> list[int]:
        return [
            index
            for index, link in enumerate(self.links)
            if not side.isdisjoint(link.ends) and not side.issuperset(link.ends)
        ]


def loopbacks(position: int) -> tuple[Prefix, Prefix]:
    """The addresses of the router at that position: 10.0.0.1 and fd00::1 for the first."""
    number = (position + 1).to_bytes(3)
    return b"\x0a" + number + b"\x20", b"\xfd" + bytes(12) + number + b"\x80"


def loopback_address(position: int, version: int = 4) -> str:
    return show_address(loopbacks(position)[version == 6][:-1])
