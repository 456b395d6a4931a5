"""The records of all destinations, and which of them the rules have to look at again."""

from collections.abc import Iterable, Iterator
from typing import Final

from routed.algorithms.state import CORRECT
from routed.protocol.lifecycle import Identity
from routed.protocol.messages.announcement import Announcement, AnnouncementCache
from routed.protocol.messages.wire import Entry
from routed.protocol.routing import tree_names
from routed.protocol.routing.destination import NOTHING_YET, Destination, End, Exchange
from routed.protocol.routing.engine import Engine

CONFLICT_AUDITS: Final = 3  # a restart also makes epochs differ, but not for so long


class Forest:
    def __init__(self, identity: Identity, engine: Engine) -> None:
        self.identity = identity
        self.engine = engine
        self.own_id = identity.router
        self.own_ipv6_tree = tree_names.ipv6_tree(identity.router)
        self.own_handover_tree = tree_names.handover_tree(identity.router)
        self.announcements = AnnouncementCache()
        self.destinations: dict[str, Destination] = {}  # all that anyone has an entry for
        self.trees: dict[str, Destination] = {}  # those in whose trees this router has a place
        self.roots: dict[str, Announcement] = {}  # of this router's own trees
        self.ends: dict[int, End] = {}
        self.stale: dict[Destination, None] = {}  # ordered, so that simulations repeat exactly
        self.conflicts: dict[str, int] = {}  # ids in use twice, and in how many audits in a row

    def destination(self, name: str) -> Destination:
        found = self.destinations.get(name)
        if found is None:
            exchanges = {number: Exchange(end) for number, end in self.ends.items()}
            is_own = name in (self.own_id, self.own_ipv6_tree, self.own_handover_tree)
            found = self.destinations[name] = Destination(name, exchanges, is_own)
        return found

    def leave_tree(self, destination: Destination) -> None:
        self.trees.pop(destination.name, None)
        self.drop_if_unknown(destination)

    def drop_if_unknown(self, destination: Destination) -> None:
        """A record stays for as long as this router or a neighbour has a place in its tree."""
        for exchange in destination.exchanges.values():
            if exchange.heard:
                return
        if destination.name not in self.trees:
            del self.destinations[destination.name]
            self.stale.pop(destination, None)

    def set_root(self, name: str, announcement: Announcement | None) -> None:
        """A tree that is given up ends as if its root had lost its parent."""
        if announcement:
            self.roots[name] = announcement
        else:
            del self.roots[name]
        self.stale[self.destination(name)] = None

    def add_end(self, end: End) -> None:
        self.ends[end.id], end.reads_all = end, self.engine.reads_all
        for destination in self.destinations.values():
            destination.exchanges[end.id] = Exchange(end)

    def reset_end(self, end: End) -> None:
        """The neighbour has restarted, and has forgotten all that we told it."""
        end.confirmed, end.promise, end.unsent = NOTHING_YET, None, {}
        for destination, old in self.exchanges(end):
            destination.exchanges[end.id] = Exchange(end, old.heard, old.copy)

    def remove_end(self, end: End) -> None:
        self.review_end(end)
        del self.ends[end.id]
        end.unsent.clear()
        for destination in self.destinations.values():
            del destination.exchanges[end.id]

    def exchanges(self, end: End) -> Iterator[tuple[Destination, Exchange]]:
        return ((d, d.exchanges[end.id]) for d in self.destinations.values())

    def heard(self, end: End) -> dict[str, Entry]:
        """The mirror of that neighbour."""
        known = self.destinations.items()
        return {name: entry for name, d in known if (entry := d.exchanges[end.id].heard)}

    def told(self, end: End) -> dict[str, Entry]:
        """What its mirror of this router should hold."""
        known = self.destinations.items()
        return {name: entry for name, d in known if (entry := d.exchanges[end.id].told)}

    def review(self, names: Iterable[str]) -> None:
        """Work those out afresh, trusting nothing that is cached."""
        for destination in map(self.destination, names):
            destination.published = self.stale[destination] = None

    def review_all(self) -> None:
        self.review([*self.roots, *self.destinations])

    def review_end(self, end: End) -> None:
        """Review the trees that use that neighbour, and those that are under repair."""
        if end.reads_all:
            self.stale.update(dict.fromkeys(self.destinations.values()))
            return
        for destination in self.destinations.values():
            status, distance, parent = destination.state
            heard = destination.exchanges[end.id].heard
            if status != CORRECT or parent == end.id or (heard and heard.distance < distance):
                self.stale[destination] = None

    def find_conflicts(self) -> list[str]:
        """The ids that have just turned out to belong to two routers: their epochs stay apart."""
        suspects = {
            name
            for name, tree in self.trees.items()
            for exchange in tree.exchanges.values()
            if tree.copy and exchange.copy and tree.copy.epoch != exchange.copy.epoch
        }
        self.conflicts = {name: self.conflicts.get(name, 0) + 1 for name in sorted(suspects)}
        return [name for name, audits in self.conflicts.items() if audits == CONFLICT_AUDITS]

    def is_at_rest(self) -> bool:
        for tree in self.trees.values():
            if tree.state.status != CORRECT or tree.enabled_since or tree.paused_until:
                return False
        return True
