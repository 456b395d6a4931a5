"""Gives a restarted router its places in the trees again.

Mostly the neighbours *recall* its entries. Those that have restarted too recall nothing, and may be
waiting for this router's entries as it waits for theirs. The trees are then *rebuilt* from their
roots along the inherited routes, so that no packet takes a new way.

A rebuilt distance may be higher than the former one, on which routers beyond an absent neighbour
still rely. So the tree is *provisional*, and keeps to its inherited next hops, until the barrier
has opened here and at every router that routes through this one.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from functools import partial
from typing import Final, NamedTuple

from routed.algorithms.state import CORRECT, FREEZING, FROZEN, State
from routed.protocol.adjacency.session import Session
from routed.protocol.events import Event, Hops, NextHop, Output, RuleFired
from routed.protocol.inheritance import gateways_of
from routed.protocol.messages import wire
from routed.protocol.messages.announcement import Announcement
from routed.protocol.messages.wire import Entry
from routed.protocol.prefix import Prefix
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.destination import Destination
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.table import NO_PATHS, Offer, Table, lacking

RESTORED: Final = "restored"  # stands in for the rule's name in the event


class _Recall(NamedTuple):
    entry: Entry
    copy: Announcement | None
    session: int

    def order(self) -> tuple[int, bool, bool]:
        return self.entry.distance, self.entry.status == CORRECT, not self.entry.points_here


class _Way(NamedTuple):
    """A neighbour's offer for one destination."""

    distance: int
    session: Session
    copy: Announcement
    entry: Entry


class Restoration:
    def __init__(
        self,
        routes: Mapping[Prefix, Hops],
        sessions: Mapping[int, Session],
        forest: Forest,
        barrier: Barrier,
        table: Table,
    ) -> None:
        self.provisional: list[Destination] = []
        self.withheld: set[Prefix] = set()  # whose new next hops the kernel has not got
        self.events: list[Event] = []  # not reported yet
        self._routes = routes
        self._sessions = sessions
        self._forest = forest
        self._barrier = barrier
        self._table = table
        self._unknown_origin = Offer("")  # of the prefixes that are kept unreachable

    def keep_unreachable(self, prefixes: Iterable[Prefix]) -> None:
        """Until `release_prefixes`, whatever their origins offer."""
        self._table.offer(self._unknown_origin, dict.fromkeys(prefixes, 0), 0, NO_PATHS)
        self._table.withdraw(self._unknown_origin)

    def release_prefixes(self) -> None:
        self._table.release(self._unknown_origin)

    def recalled_copy(self, name: str) -> Announcement | None:
        return next((recall.copy for recall in self._recalls(name) if recall.copy), None)

    def is_recalled(self, name: str) -> bool:
        return any(name in session.mirror.recalled for session in self._sessions.values())

    def _recalls(self, name: str) -> list[_Recall]:
        found = ((s.mirror.recalled.get(name), s.id) for s in self._sessions.values())
        return [_Recall(*recalled, number) for recalled, number in found if recalled]

    def restore(self, names: Collection[str] | None = None) -> None:
        """Take the lowest recalled distance, since whoever routes through us is farther."""
        known = {name: None for s in self._sessions.values() for name in s.mirror.recalled}
        lowest = {name: min(self._recalls(name), key=_Recall.order) for name in known}
        origins = Counter(
            p for recall in lowest.values() if recall.copy for p in recall.copy.prefixes
        )
        for name, (entry, copy, sender) in lowest.items():
            if name in self._forest.trees and copy:
                self._hold_given_up(self._forest.trees[name].offer, copy)
            if name in self._forest.trees or (names is not None and name not in names):
                continue
            tree = self._forest.destination(name)
            own = [p for p in copy.prefixes if origins[p] == 1] if copy else []
            gateways = {hop for hops in {self._routes.get(p, ()) for p in own} for hop in hops}
            offer = self._limit_next_hops(tree, gateways)
            parent = sender if entry.points_here else self._forgetful_parent(tree, gateways)
            state = State(entry.status, min(entry.distance, offer), parent)
            if entry.status == FROZEN and not self._may_stay_frozen(tree, state.parent, gateways):
                # At distance 0 it was isolated but forwarding, and nobody relies on a distance.
                is_unbound = not entry.distance and offer < wire.MAX_DISTANCE
                state = State(FREEZING, offer if is_unbound else state.distance, parent)
            self._enter(tree, state, copy)
            if self._was_provisional(name) and state.status != FROZEN:
                self._trust(tree, ())

    def _hold_given_up(self, offer: Offer, recalled: Announcement) -> None:
        """A root enters its own tree without waiting to hear what the earlier daemon announced."""
        if offer.is_own:
            given_up = lacking(recalled.prefixes, offer.prefixes)
            self._table.hold(offer, {prefix: recalled.prefixes[prefix] for prefix in given_up})

    def _forgetful_parent(self, tree: Destination, used: Set[NextHop]) -> int | None:
        """An inherited next hop that has restarted too, and so cannot say if it was the parent."""
        for number, session in self._sessions.items():
            is_used = not used.isdisjoint(gateways_of([session]))
            if is_used and session.end.has_restarted and tree.exchanges[number].heard:
                return number
        return None

    def _may_stay_frozen(self, tree: Destination, parent: int | None, used: Set[NextHop]) -> bool:
        """The earlier daemon may have attached since, and gained a subtree that is not frozen.

        If the routes still lead to the parent, it can only have attached there. That is ruled out
        by a frozen parent, and done again at once with a correct one.
        """
        if parent is None or used.isdisjoint(gateways_of([self._sessions[parent]])):
            return False
        heard = tree.exchanges[parent].heard
        if heard and heard.status == FROZEN:
            tree.ceiling = None
        return heard is not None and heard.status != FREEZING

    def _was_provisional(self, name: str) -> bool:
        return any(recall.entry.is_provisional for recall in self._recalls(name))

    def _enter(self, tree: Destination, state: State, copy: Announcement | None) -> None:
        self._forest.trees[tree.name], self._forest.stale[tree] = tree, None
        self._place(tree, state)
        tree.copy, tree.source = copy, state.parent
        if copy:
            self._table.offer(tree.offer, copy.prefixes, state.distance, NO_PATHS)

    def _place(self, tree: Destination, state: State) -> None:
        if not tree.offer.is_own:
            self.events.append(RuleFired(tree.name, RESTORED, tree.state, state))
        tree.state = state

    def _limit_next_hops(self, tree: Destination, gateways: Set[NextHop]) -> int:
        """Return the lowest offer of the inherited next hops.

        A neighbour that has not spoken yet may have heard of a lower distance than those recalled.
        But the inherited next hops were closer than that, and have not moved away without our
        acknowledgement. So any neighbour that is no farther than one of them is safe.
        """
        heard, inherited = [], []
        for session in self._sessions.values():
            link, entry = session.link, tree.exchanges[session.id].heard
            if entry:
                heard.append(entry.distance)
                was_used = link.via_ipv4 in gateways or link.via_ipv6 in gateways
                if was_used and tree.name in session.mirror.recalled:
                    inherited.append((entry.distance, link.cost))
        tree.ceiling = max((distance for distance, _ in inherited), default=min(heard, default=-1))
        return min(map(sum, inherited), default=wire.MAX_DISTANCE)

    def rebuild(self, gateways: Set[NextHop]) -> bool:
        """Enter each tree that can take over its inherited routes. True if there was any.

        Only the `gateways` still count as inherited next hops.
        """
        forest, before = self._forest, len(self._forest.trees)
        own = [name for name in (forest.own_id, forest.own_ipv6_tree) if name not in forest.trees]
        if recalled := list(filter(self.is_recalled, own)):
            self.restore(recalled)
        for name in filter(forest.roots.__contains__, own):
            forest.trees[name] = forest.destination(name)
            forest.review([name])

        self.trust_inherited(gateways)
        known = forest.destinations.values()
        missing = [d for d in known if d.name not in forest.trees and not d.offer.is_own]
        found = {tree: ways for tree in missing if (ways := self._ways(tree, gateways))}
        if ready := [t.name for t, ways in found.items() if self._is_as_recalled(t, ways[0])]:
            self.restore(ready)
        for tree, ways in found.items():
            distance, session, copy, entry = ways[0]
            if not self.is_recalled(tree.name):
                status = CORRECT if entry.status == CORRECT else FREEZING
                self._enter(tree, State(status, distance, session.id), copy)
            elif tree.name in forest.trees and tree.state.parent is None:
                self._place(tree, tree.state._replace(parent=session.id))
            has_forgotten = any(tree.name not in way.session.mirror.recalled for way in ways)
            if tree.name in forest.trees and (has_forgotten or tree.trusted is not None):
                self._trust(tree, ways)
                self.keep_unreachable(p for p in copy.prefixes if self._is_new(p, gateways))
        return len(forest.trees) > before

    def _is_as_recalled(self, tree: Destination, way: _Way) -> bool:
        recalls = self._recalls(tree.name)
        return way.entry.distance < min((r.entry.distance for r in recalls), default=0)

    def _is_new(self, prefix: Prefix, gateways: Set[NextHop]) -> bool:
        """Whether any next hop would be a new one."""
        return gateways.isdisjoint(self._routes.get(prefix, ()))

    def _ways(self, tree: Destination, gateways: Set[NextHop]) -> list[_Way]:
        """The offers that are not trusted yet and lead along the inherited routes, best first.

        A neighbour that has neither restarted nor recalled the tree has given this router up, and
        may have moved behind it.
        """
        ways = []
        for number, session in self._sessions.items():
            entry, copy = tree.exchanges[number].heard, tree.exchanges[number].copy
            if not (entry and copy) or number in (tree.trusted or ()):
                continue
            way = _Way(entry.distance + session.link.cost, session, copy, entry)
            is_unmoved = session.end.has_restarted or tree.name in session.mirror.recalled
            fits = partial(self._fits, way, gateways_of([session]) & gateways, gateways)
            is_offer = entry.distance < wire.MAX_DISTANCE and not entry.points_here
            if is_unmoved and is_offer and all(map(fits, copy.prefixes)):
                ways.append(way)
        return sorted(ways, key=lambda way: way.distance)

    def _fits(self, way: _Way, hops: Set[NextHop], gateways: Set[NextHop], prefix: Prefix) -> bool:
        """Whether the prefix went that way, or may have gone to another origin."""
        if not hops.isdisjoint(self._routes.get(prefix, ())) or self._is_new(prefix, gateways):
            return True
        name = way.entry.destination
        recalled = (r for s in self._sessions.values() for r in s.mirror.recalled.values())
        others = (copy for entry, copy in recalled if entry.destination != name)
        return any(offer.origin != name for offer in self._table.origins.get(prefix, ())) or any(
            copy and prefix in copy.prefixes for copy in others
        )

    def withhold(self, output: Output, is_last_step: bool) -> None:
        """A prefix keeps its inherited route while the tree of its nearest origin is missing."""
        origins = self._table.origins
        for prefix, hops in list(output.routes.items()):
            if not hops or {*hops} <= {*self._routes.get(prefix, ())}:
                self.withheld.discard(prefix)
            elif not is_last_step or len(origins[prefix]) > 1 or prefix in self.withheld:
                self.withheld.add(prefix)
                del output.routes[prefix]
                output.backups.pop(prefix, None)
        # In every step, as a recall may come late. The neighbours may turn to this router for them.
        if self.withheld and (improved := self.withheld.intersection(self._improved())):
            self.withheld -= improved
            self.keep_unreachable(improved)
            self._table.write(output)
        if is_last_step:
            for prefix in filter(self._is_as_after_any_restart, self.withheld.copy()):
                self.withheld.remove(prefix)
                output.routes[prefix] = self._table.routes.get(prefix)
            self.keep_unreachable(self.withheld)
            self.withheld.clear()
            self._table.write(output)

    def _is_as_after_any_restart(self, prefix: Prefix) -> bool:
        """It has one origin, whose tree was recalled, and so may take any way below the ceiling."""
        trees = [self._forest.trees.get(o.origin) for o in self._table.origins.get(prefix, ())]
        return len(trees) == 1 and trees[0] is not None and trees[0].trusted is None

    def _improved(self) -> Iterator[Prefix]:
        """The prefixes that an origin has added, or given a lower metric, since the restart."""
        for name, tree in self._forest.trees.items():
            if before := self.recalled_copy(name):
                yield from lacking(tree.offer.prefixes, before.prefixes)

    def _trust(self, tree: Destination, ways: Iterable[_Way]) -> None:
        if tree.trusted is None:
            tree.trusted, tree.ceiling = set(), None
            self.provisional.append(tree)
        tree.trusted.update(way.session.id for way in ways)
        self._forest.stale[tree] = None

    def trust_inherited(self, gateways: Set[NextHop]) -> None:
        for tree in self.provisional:
            if tree.trusted is not None and (ways := self._ways(tree, gateways)):
                self._trust(tree, ways)

    def trust_only_the_closer(self) -> None:
        """Any other is free to move behind this router, once that has acknowledged its entry."""
        for tree in self.provisional:
            if tree.trusted:
                heard = ((number, x.heard) for number, x in tree.exchanges.items())
                tree.trusted &= {n for n, e in heard if e and e.distance < tree.state.distance}

    def confirm(self) -> None:
        """Trees cease to be provisional from their leaves up."""
        for tree in self.provisional:
            heard = (x.heard for x in tree.exchanges.values())
            if (
                tree.trusted is not None
                and self._barrier.is_acked(tree)
                and not any(
                    e and e.is_provisional and e.distance > tree.state.distance for e in heard
                )
            ):
                tree.trusted = None
                self._forest.review([tree.name])
        self.provisional = [tree for tree in self.provisional if tree.trusted is not None]
