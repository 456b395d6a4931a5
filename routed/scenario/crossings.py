"""Chooses links to cut, and the routers whose packets are sure to notice."""

from collections.abc import Collection, Iterable, Sequence

import networkx as nx

from routed.checking import oracle
from routed.scenario.model import Event
from routed.topology.model import Link, Topology


def most_affected(
    links: Sequence[Link], running: Iterable[str], broken: Collection[int], events: Sequence[Event]
) -> tuple[str, str] | None:
    """Two routers that stay connected through the events, and whose packets meet them.

    Best are two whose distance changes, then two with a shortest path through the place of an
    event. Of those, the farthest apart.
    """
    links, up, broken, places = list(links), set(running), set(broken), list[Collection[str]]()

    def distances() -> dict[str, dict[str, float]]:
        working = (link for link in enumerate(links) if link[0] not in broken)
        return dict(nx.all_pairs_dijkstra_path_length(oracle.graph(sorted(up), working)))

    before = distances()
    changes = {(a, b): False for a in before for b in before[a] if a != b}
    for event in events:
        for link in (*event.cut, *event.silence, *dict(event.costs), *dict(event.shapes)):
            places.append(links[link].ends)
        places += ([name] for name in (*event.crash, *event.stop, *dict(event.corrupt)))
        for link, cost in event.costs:
            links[link] = links[link]._replace(cost=cost)
        broken = broken.union(event.cut, event.silence).difference(event.heal)
        up = up.difference(event.crash, event.stop).union(event.start)
        now = distances()
        changes = {
            (a, b): has_changed or now[a][b] != before[a][b]
            for (a, b), has_changed in changes.items()
            if b in now.get(a, ())
        }

    def rank(pair: tuple[str, str]) -> tuple[bool, int, float]:
        from_a, from_b, distance = before[pair[0]], before[pair[1]], before[pair[0]][pair[1]]
        passed = (
            sum(from_a[x] + from_b[x] == distance for x in place if x in from_a) for place in places
        )
        return changes[pair], max(passed, default=0), distance

    return max(changes, key=rank, default=None)


class Crossings:
    def __init__(self, topology: Topology, cut: frozenset[int] = frozenset()) -> None:
        """In the topology without the links that are `cut` already."""
        self._routers = topology.routers
        self._links = {i: link for i, link in enumerate(topology.links) if i not in cut}
        self.graph = oracle.graph(self._routers, self._links.items())

    def _without(self, link: int) -> "nx.MultiDiGraph[str]":
        return oracle.graph(self._routers, (x for x in self._links.items() if x[0] != link))

    def non_bridges(self) -> list[int]:
        """The cables whose ends stay connected without them."""
        return [
            index
            for index, (ends, _) in self._links.items()
            if len(ends) == 2 and nx.has_path(self._without(index), *ends)
        ]

    def pairs(self, link: int) -> list[tuple[str, str]]:
        """Sources and targets whose every shortest path crosses the link from its first end.

        They stay connected without it. Those that are farthest apart come first.
        """
        without, found = self._without(link), []
        first, *others = self._links[link].ends
        near, far = self._distances(first), self._distances(*others)
        for source in (router for router in near if near[router] < far[router]):
            before = self._distances(source)
            after = nx.single_source_dijkstra_path_length(without, source)
            found += [(before[x], source, x) for x in after if after[x] > before[x]]
        return [(source, target) for _, source, target in sorted(found, reverse=True)]

    def pairs_through(self, router: str) -> list[tuple[str, str]]:
        """Sources and targets whose every shortest path passes it, but that have another way."""
        others = [other for other in self._routers if other != router]
        without, found = oracle.graph(others, self._links.items()), []
        for source in others:
            before = self._distances(source)
            after = nx.single_source_dijkstra_path_length(without, source)
            found += [(source, x) for x in others if after.get(x, 0) > before.get(x, 0)]
        return found

    def _distances(self, *sources: str) -> dict[str, float]:
        return dict(nx.multi_source_dijkstra_path_length(self.graph, set(sources)))
