"""Pins: traffic between two routers keeps to one path, in both directions.

Each end works out the path by itself and announces it. Once the two agree, the routers on it narrow
their routes down to the pinned hop. That only ever picks among a route's next hops, so a pin cannot
loop.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Final, NamedTuple

from routed.algorithms import converging
from routed.protocol import link_map
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.events import Event, Flow, NextHop, Output, PinChanged
from routed.protocol.origin import Origin
from routed.protocol.prefix import Prefix
from routed.protocol.routing import tree_names
from routed.protocol.routing.destination import Destination
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.table import Table
from routed.protocol.timing import NEVER

MOST_PAIRS: Final = 1024  # of prefixes in one pin; the kernel tries rules one after another


class Pin(NamedTuple):
    path: Sequence[str]  # from the lesser id to the greater; empty if there is none
    problem: str | None
    sessions: tuple[int | None, int | None] = None, None  # towards each end
    rules: int = 0


class Pins:
    def __init__(
        self,
        neighbors: Neighbors,
        forest: Forest,
        table: Table,
        origin: Origin,
        events: list[Event],
    ) -> None:
        self.known: dict[tuple[str, str], Pin] = {}  # those that end here or pass here
        self.rules: dict[Flow, NextHop] = {}
        self._wanted: Collection[str] = ()  # the other ends of this router's pins
        self._shares_links = False
        self._neighbors = neighbors
        self._forest = forest
        self._table = table
        self._origin = origin
        self._events = events
        self._version = -1  # of the neighbours
        self._basis: object = None  # of the announced paths

    @property
    def is_in_use(self) -> bool:
        return bool(self._shares_links or self.known or self._forest.announcements.usage.pins)

    def configure(self, peers: Collection[str], shares_links: bool) -> None:
        self._wanted, self._shares_links = peers, shares_links or bool(peers)
        self._announce()

    def shared_links(self) -> dict[str, Mapping[str, int] | None]:
        trees = self._forest.trees.items()
        return {name: tree.copy.links for name, tree in trees if tree.copy and tree.is_router}

    def _announce(self) -> None:
        own, origin = self._forest.own_id, self._origin
        links = self._neighbors.costs() if self._shares_links else None
        shared = self.shared_links() | {own: links} if self._wanted else {own: links}
        if (shared, self._wanted) != self._basis:
            self._basis, graph = (shared, self._wanted), link_map.graph(shared)
            origin.links, origin.pins = links, {p: _converging(graph, own, p) for p in self._wanted}
            origin.refresh()

    def deadline(self) -> float:
        return NEVER

    def is_at_rest(self) -> bool:
        return True

    def audit(self, now: float) -> None:
        self._basis = None

    def withdraw(self, output: Output) -> None:
        if self.rules:
            output.pins = self.rules = {}

    def advance(self, looked_at: Collection[Destination], output: Output, now: float) -> None:
        if not (looked_at or output.routes or self._version != self._neighbors.version):
            return
        self._version = self._neighbors.version
        self._announce()
        own = self._forest.own_id
        pairs = {
            (min(name, peer), max(name, peer))
            for name, tree in self._forest.trees.items()
            if tree.copy
            for peer, path in tree.copy.pins.items()
            if own in (name, peer, *path) and peer != name
        }
        rules: dict[Flow, NextHop] = {}
        known = {ends: self._follow(*ends, rules) for ends in sorted(pairs)}
        for ends in sorted(known.keys() | self.known.keys()):
            if (pin := known.get(ends)) != self.known.get(ends):
                is_pinned = bool(pin and not pin.problem)
                self._events.append(PinChanged(ends, is_pinned, pin.sessions[1] if pin else None))
        self.known = known
        if rules != self.rules:
            output.pins = self.rules = rules

    def _follow(self, a: str, b: str, rules: dict[Flow, NextHop]) -> Pin:
        forest = self._forest
        copies = []
        for end, other in ((a, b), (b, a)):
            tree = forest.trees.get(end)
            if not (tree and tree.copy):
                return Pin((), f"{end} is not reachable")
            if other not in tree.copy.pins:
                return Pin((), f"{end} does not pin {other}; a pin is set at both ends")
            copies.append(tree.copy)
        path, back = copies[0].pins[b], copies[1].pins[a]
        if not path:
            return Pin((), "the shared links hold no path; every router needs --share-topology")
        if path != back[::-1] or (path[0], path[-1]) != (a, b) or forest.own_id not in path:
            return Pin(path, "the two ends have not settled on the same path yet")
        prefixes = self._prefixes(a), self._prefixes(b)
        if len(prefixes[0]) * len(prefixes[1]) > MOST_PAIRS:
            return Pin(path, f"the ends' prefixes make more than {MOST_PAIRS} pairs")

        at, before = path.index(forest.own_id), len(rules)
        onward: list[int | None] = []
        sessions = self._neighbors.cheapest_links()
        for step, (source, target) in ((-1, prefixes[::-1]), (1, prefixes)):
            session = sessions.get(path[at + step]) if 0 <= at + step < len(path) else None
            onward.append(session.id if session else None)
            # A packet of the router's own may be routed before it has a source address.
            sources = [*source, *[None] * (at in (0, len(path) - 1))]
            if session:
                rules.update(self._narrow(sources, target, session.link))
        problem = None if len(rules) > before else "no route here uses the path's next hop"
        return Pin(path, problem, (onward[0], onward[1]), len(rules) - before)

    def _prefixes(self, router: str) -> list[Prefix]:
        trees = map(self._forest.trees.get, (router, tree_names.ipv6_tree(router)))
        return list(dict.fromkeys(p for t in trees if t and t.copy for p in t.copy.prefixes))

    def _narrow(
        self, sources: list[bytes | None], targets: Collection[bytes], link: Link
    ) -> Iterator[tuple[Flow, NextHop]]:
        for source, target in product(sources, targets):
            hop = link.via_ipv4 if len(target) == 5 else link.via_ipv6
            is_route = hop in self._table.routes.get(target, ())
            if hop and is_route and len(source or target) == len(target):
                yield Flow(source, target), hop


def _converging(graph: converging.Graph, own: str, peer: str) -> list[str]:
    if own not in graph or peer not in (known := converging.distances_until(graph, own, peer)):
        return []
    return converging.fscp(graph, own, peer, known)
