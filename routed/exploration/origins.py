"""A prefix with two origins. This is where the real Table runs.

The two trees are searched separately, and any state of one is paired with any state of the other.
That includes every pair that can occur together.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from math import inf
from typing import Final, NamedTuple, TypeAlias

from routed.algorithms.state import FROZEN, ISOLATED
from routed.exploration.routers import Node
from routed.exploration.search import loop_in
from routed.exploration.system import Hops
from routed.protocol.events import NextHop, Output
from routed.protocol.prefix import parse
from routed.protocol.routing.table import Offer, Path, Paths, Table

PREFIX: Final = parse("10.0.0.0/8")
METRICS: Final = (0, 0), (0, 1), (1, 0)


class Standing(NamedTuple):
    """What one tree gives a router's Table."""

    distance: float | None  # infinite while frozen, None while isolated
    holds: bool
    hops: frozenset[int]
    run: tuple[int, bool]  # how far the router is with its restarts, which both trees share


Standings: TypeAlias = tuple[Standing, ...]  # by router


class PrefixLoop(NamedTuple):
    """Routers are counted among those that are not origins."""

    trees: tuple[Standings, Standings]
    metrics: tuple[int, int]
    loop: tuple[int, ...]


def standings(nodes: Iterable[Node], hops: Hops) -> Standings:
    return tuple(map(_standing, nodes, hops))


@cache
def _standing(node: Node, hops: frozenset[int]) -> Standing:
    status, distance, _ = node.state
    offered = {ISOLATED: None, FROZEN: inf}.get(status, distance)
    return Standing(offered, node.holds, hops, (node.restarts, node.is_stopped))


def among(tree: Iterable[Standings], routers: tuple[int, ...]) -> set[Standings]:
    """Only those routers, numbered by position. An origin forwards nothing, so it is in no loop."""
    return {tuple([_renumbered(its[router], routers) for router in routers]) for its in tree}


@cache
def _renumbered(standing: Standing, routers: tuple[int, ...]) -> Standing:
    hops = (routers.index(hop) for hop in standing.hops if hop in routers)
    return standing._replace(hops=frozenset(hops))


def _runs(tree: Standings) -> object:
    return tuple([standing.run for standing in tree])


class Origins:
    def __init__(self, make_table: Callable[[], Table] = Table) -> None:
        self.pairs = 0
        self._make_table = make_table
        self._paired: dict[Standings, set[Standings]] = {}
        self._route = cache(self._route_of)

    def loop(self, firsts: set[Standings], seconds: set[Standings]) -> PrefixLoop | None:
        """The first origin has the lesser id."""
        by_runs: dict[object, set[Standings]] = {}
        for second in seconds:
            by_runs.setdefault(_runs(second), set()).add(second)
        for first in firsts:
            paired = self._paired.setdefault(first, set())
            for second in by_runs.get(_runs(first), set()) - paired:
                for metrics in METRICS:
                    hops = tuple(
                        [self._route(*both, metrics) for both in zip(first, second, strict=True)]
                    )
                    if loop := loop_in(hops):
                        return PrefixLoop((first, second), metrics, loop)
                paired.add(second)
                self.pairs += 1
        return None

    def _route_of(
        self, first: Standing, second: Standing, metrics: tuple[int, int]
    ) -> frozenset[int]:
        """Every possible next hop goes in the first tier, so that the route has the backups too."""
        table = self._make_table()
        trees: Mapping[str, Standing] = {"first": first, "second": second}
        for (origin, (distance, holds, hops, _)), metric in zip(
            trees.items(), metrics, strict=True
        ):
            offer, prefixes = Offer(origin), {PREFIX: metric}
            paths = tuple(Path((NextHop(hop, bytes([192, 0, 2, hop])), None)) for hop in hops)
            if distance is not None:
                table.offer(offer, prefixes, distance, Paths((paths,)))
            elif holds:  # from a frozen state, whose former rank forbids least
                table.offer(offer, prefixes, inf, Paths())
                table.withdraw(offer)
        table.write(Output())
        return frozenset(hop.interface for hop in table.routes.get(PREFIX, ()))
