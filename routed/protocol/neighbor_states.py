"""What a router can tell from the state that its neighbours report to it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from routed.algorithms.state import CORRECT
from routed.protocol.adjacency.session import Session
from routed.protocol.messages.wire import Entry
from routed.protocol.routing import tree_names
from routed.protocol.routing.forest import Forest
from routed.protocol.views import RouterView


class LinkUse(NamedTuple):
    router: str  # the neighbour
    interface: str
    inbound: list[str]  # the routers whose traffic the neighbour sends here
    outbound: list[str]  # those whose traffic goes to the neighbour
    has_group_tree: bool


class NeighborStates:
    def __init__(self, sessions: Mapping[int, Session], forest: Forest, view: RouterView) -> None:
        self._sessions = sessions
        self._forest = forest
        self._view = view

    def _entries(self, session: Session) -> Iterator[tuple[str, Entry]]:
        """Of the trees that may cross the link."""
        entries, has_ipv6 = self._forest.heard(session.end).items(), session.link.via_ipv6
        return ((name, e) for name, e in entries if has_ipv6 or not tree_names.is_ipv6(name))

    def link_uses(self) -> Iterator[LinkUse]:
        """A link is in use if it lies on a shortest path, since all those share the traffic."""
        view = self._view
        trees = view.trees(with_ipv6=True)
        distances = {name: tree.distance for name, tree in trees if tree.status == CORRECT}
        parents = {view.group(group).parent for group in view.groups}
        for session in self._sessions.values():
            if (link := session.link).bypass:
                continue
            farther_by = {
                name: entry.distance - distances[name]
                for name, entry in self._entries(session)
                if name in distances
            }
            yield LinkUse(
                link.router,
                link.interface.name,
                self._routers(name for name, gap in farther_by.items() if gap >= link.cost),
                self._routers(name for name, gap in farther_by.items() if -gap >= link.cost),
                (link.router, link.interface) in parents
                or any(entry.points_here for entry in session.groups.mirror.values()),
            )

    def _routers(self, destinations: Iterable[str]) -> list[str]:
        known = self._forest.trees
        return sorted({tree_names.router_of(d, known) for d in destinations})

    def have_adapted(self) -> bool:
        """Whether this router and its neighbours have correct paths at the present costs."""
        trees = dict(self._view.trees(with_ipv6=True))
        if any(tree.status != CORRECT for tree in trees.values()):
            return False
        for session in self._sessions.values():
            for name, entry in self._entries(session):
                if entry.status != CORRECT or name not in trees:
                    return False
                if entry.points_here and entry.distance != trees[name].distance + session.link.cost:
                    return False
        return True

    def mtus(self) -> dict[tuple[str, int], int]:
        """By neighbour and own interface. Only links that can carry bypasses announce theirs."""
        found = {}
        for session in self._sessions.values():
            tree = self._forest.destinations.get(session.link.router)
            copy = tree.exchanges[session.id].copy if tree else None
            for link in copy.label_links if copy else ():
                if link.neighbor == self._forest.own_id:
                    found[session.link.router, link.their_port] = link.mtu
        return found
