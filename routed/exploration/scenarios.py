"""A small network, and the faults that befall it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import Final, NamedTuple, TypeAlias

import networkx as nx

Pair: TypeAlias = tuple[int, int]

CUT: Final = "cut"  # the carrier is lost
SILENCE: Final = "silence"  # datagrams are lost from now on; packets may still cross
DROP: Final = "drop"  # one end thinks that the link is dead, and a new session follows
HEAL: Final = "heal"
# Any other fault of a link is its new cost, in digits.


class History(NamedTuple):
    """One link's cost and its faults, in order. If the first is HEAL, it is down at first."""

    cost: int
    faults: tuple[str, ...] = ()

    @property
    def begins_up(self) -> bool:
        return self.faults[:1] != (HEAL,)

    @property
    def ends_up(self) -> bool:
        return self.faults[-1:] not in ((CUT,), (SILENCE,))

    @property
    def costs(self) -> set[int]:
        """All that it has at some time, with 0 for being down."""
        return {self.cost, *(int(fault) if fault.isdigit() else 0 for fault in self.faults)}

    @property
    def last_cost(self) -> int:
        return [self.cost, *(int(fault) for fault in self.faults if fault.isdigit())][-1]


class Scenario(NamedTuple):
    """Routers are numbered from 0. The faults of different links may come in any order."""

    links: tuple[tuple[Pair, History], ...]
    restarts: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return 1 + max(b for (_, b), _ in self.links)

    def first_graph(self) -> "nx.Graph[int]":
        return self._graph([(*pair, h.cost) for pair, h in self.links if h.begins_up])

    def last_graph(self) -> "nx.Graph[int]":
        return self._graph([(*pair, h.last_cost) for pair, h in self.links if h.ends_up])

    def bypass_costs(self, bypassed: Pair) -> list[int]:
        """One more than any cost of any way round that is a shortest one at some time."""
        others = {pair: history.costs for pair, history in self.links if pair != bypassed}
        paths: set[tuple[int, ...]] = set()
        for costs in product(*others.values()):
            graph = self._graph([(*pair, c) for pair, c in zip(others, costs, strict=True) if c])
            with suppress(nx.NetworkXNoPath):
                paths.update(map(tuple, nx.all_shortest_paths(graph, *bypassed, "weight")))
        ways = ([others[min(hop), max(hop)] - {0} for hop in pairwise(path)] for path in paths)
        return sorted({sum(costs) + 1 for way in ways for costs in product(*way)})

    def _graph(self, edges: list[tuple[int, int, int]]) -> "nx.Graph[int]":
        graph: nx.Graph[int] = nx.empty_graph(self.size)
        graph.add_weighted_edges_from(edges)
        return graph

    def renamed(self, names: Sequence[int]) -> "Scenario":
        links = (
            ((min(names[a], names[b]), max(names[a], names[b])), history)
            for (a, b), history in self.links
        )
        return Scenario(tuple(sorted(links)), tuple(sorted(names[r] for r in self.restarts)))

    def __str__(self) -> str:
        links = (",".join([f"{a}-{b}:{h.cost}", *h.faults]) for (a, b), h in self.links)
        return " ".join([*links, *(f"{router},restart" for router in self.restarts)])


def parse(text: str) -> Scenario:
    """The reverse of `str`, as in '0-1:2,cut 1-2:1,3 0-2 2,restart'. A cost is 1 unless given."""
    links, restarts = [], []
    for word in text.split():
        subject, *faults = word.split(",")
        if faults == ["restart"]:
            restarts.append(int(subject))
            continue
        ends, _, cost = subject.partition(":")
        a, b = sorted(map(int, ends.split("-")))
        links.append(((a, b), History(int(cost or 1), tuple(faults))))
    return Scenario(tuple(links), tuple(restarts))
