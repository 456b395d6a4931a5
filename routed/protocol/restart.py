"""Taking over the kernel routes of an earlier daemon.

That daemon's distances bound what is safe. So the router stays mute, its kernel forwarding as
before, until those who carry its traffic have recalled them, or have restarted too and have entries
for all those routes again. Others may route through it too and are not known, so the barrier stays
shut for as long as they could. Until it has opened, inherited prefixes that are not wanted stay as
unreachable.
"""

from typing import Final

from routed.algorithms.state import CORRECT
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.session import Session
from routed.protocol.events import NextHop, Output
from routed.protocol.inheritance import Gateways, Inheritance, gateways_of
from routed.protocol.lifecycle import MUTE, QUARANTINED, RUNNING
from routed.protocol.origin import Origin
from routed.protocol.restoration import Restoration
from routed.protocol.routing import updates
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.destination import Exchange
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.mirror import Mirror
from routed.protocol.routing.table import Table
from routed.protocol.timing import NEVER, Timing

LONGEST_WAIT_IN_HOLDS: Final = 60  # for announcements to arrive, and for news that may be stale


class Restart:
    def __init__(
        self,
        inheritance: Inheritance,
        neighbors: Neighbors,
        forest: Forest,
        barrier: Barrier,
        table: Table,
        origin: Origin,
    ) -> None:
        self._timing = Timing(forest.identity.hold)
        self._until = self._waits_for_others_until = NEVER
        self._given_up_at = NEVER  # by a deaf neighbour
        self._rebuild_at = NEVER  # by when the running neighbours have spoken
        self.gateways = Gateways(inheritance.routes, neighbors)
        self._routes, self._guards = set(inheritance.routes), set(inheritance.guards)
        self._hops = inheritance.routes
        self._backups = set(inheritance.backups)
        self._kept = self.gateways.all  # those that the inherited routes may go on using
        self._unmatched = list(inheritance.routes)  # the prefixes that may still await an entry
        self._trees = Restoration(inheritance.routes, neighbors.sessions, forest, barrier, table)
        self._forest = forest
        self._neighbors = neighbors
        self._table = table
        self._origin = origin
        self._is_rebuilding = self._has_fewer_gateways = self._has_just_resumed = False
        self._look_again_at = NEVER
        # Once the time is up: those that have yet to confirm where we are isolated, and what.
        self._asked: dict[Link, tuple[Session | None, list[Exchange]]] | None = None
        forest.identity.phase = MUTE

    def advance(self, now: float) -> None:
        """From mute to quarantined, and from there to running."""
        forest, identity, self._look_again_at = self._forest, self._forest.identity, NEVER
        if self._until == NEVER:
            self._start_timers(now)
        self._until = self.unknown_until(now)
        if identity.is_resuming and self._asked is None:
            self._wait_for_the_absent(now)
        if identity.phase is MUTE:
            is_over = now >= self._until or not self._awaits_entries()
            if now >= self._given_up_at and not self._kept <= (kept := self.gateways.unmoved(now)):
                self.gateways.give_up(self._kept - kept)
                self._kept, self._has_fewer_gateways = self._kept & kept, True
            self._rebuild(is_over, now)
            if is_over:
                self._resume(now)
        if identity.phase is QUARANTINED and now >= self._until and self._is_isolation_confirmed():
            identity.phase = RUNNING
            forest.review_all()
            self._neighbors.version += 1
        if identity.phase is RUNNING:
            self._trees.confirm()

    def unknown_until(self, now: float) -> float:
        """So long a neighbour that has not been heard may route through this router."""
        return min(self._until, now + self._timing.timed_out)

    def _start_timers(self, now: float) -> None:
        """In the first step, since reading a large table can take longer than they run."""
        self._until = self._given_up_at = now + self._timing.timed_out
        self._rebuild_at = now + self._timing.batch_delay
        self._waits_for_others_until = now + LONGEST_WAIT_IN_HOLDS * self._timing.hold

    def _wait_for_the_absent(self, now: float) -> None:
        """Also for those of other routers, which hold up the entries that this one lacks."""
        self.gateways.follow_neighbors()
        is_absent = self.gateways.is_anyone_absent(now)
        assembling = self._assembling_mirrors(now)
        if self._is_rebuilding:
            # The flag alters our announcement. Sent whole, that would raise others' flags for ever.
            awaits_first_version = any(not mirror.has_second_version for mirror in assembling)
            self._origin.set_awaits_neighbor(is_absent or awaits_first_version)
            is_absent |= now < self._waits_for_others_until and any(
                x.heard and x.heard.status == CORRECT and x.copy and x.copy.awaits_neighbor
                for destination in self._forest.destinations.values()
                if not destination.offer.is_own
                for x in destination.exchanges.values()
            )
        if is_absent or assembling:
            self._until = now + self._timing.timed_out

    def _assembling_mirrors(self, now: float) -> list[Mirror]:
        """A long announcement may take longer to arrive than the wait for a silent neighbour."""
        sessions = self._neighbors.sessions.values() if now < self._waits_for_others_until else ()
        return [s.mirror for s in sessions if s.mirror.assembling and not s.end.is_synced]

    def _unsynced(self) -> set[NextHop]:
        sessions = self._neighbors.sessions.values()
        return self.gateways.awaited - gateways_of(s for s in sessions if s.end.is_synced)

    def _awaits_entries(self) -> bool:
        """From a next hop that has neither sent its whole state, nor all that its routes need."""
        unsynced, routes, unmatched = self._unsynced(), self._table.routes, self._unmatched
        while self._is_rebuilding and unmatched:
            prefix = unmatched[-1]
            if not unsynced.intersection(self._hops[prefix]).issubset(routes.get(prefix, ())):
                break
            unmatched.pop()
        return bool(unsynced and unmatched)

    def _rebuild(self, is_last_chance: bool, now: float) -> None:
        """Begins once a neighbour turns out to have restarted too."""
        if not self._is_rebuilding:
            sessions = self._neighbors.sessions.values()
            if not (restarted := [session for session in sessions if session.end.has_restarted]):
                return
            is_early = now < self._rebuild_at and not is_last_chance
            if is_early and self._unsynced() - gateways_of(restarted):
                self._look_again_at = self._rebuild_at
                return
            self._is_rebuilding = True
            self._keep_unreachable()
        self._resume_announcement(now)
        while self._trees.rebuild(self.gateways.awaited):
            pass  # a tree may have waited for the nearer origin of a prefix that both have

    def _resume(self, now: float) -> None:
        self._trees.restore()
        self._trees.trust_inherited(self.gateways.awaited)
        self._trees.trust_only_the_closer()
        self._keep_unreachable()
        self._resume_announcement(now)
        self._origin.set_awaits_neighbor(False)
        self._forest.identity.phase = QUARANTINED
        self._has_just_resumed = True
        self._forest.review_all()
        self._neighbors.version += 1
        for session in self._neighbors.sessions.values():
            session.owe_reply()

    def _resume_announcement(self, now: float) -> None:
        """It goes on listing its links, or others would give up the bypasses that pass it."""
        if not self._origin.label_links and (own := self._trees.recalled_copy(self._forest.own_id)):
            self._origin.label_links = own.label_links
            self._origin.refresh()
        if self._trees.is_recalled(self._forest.own_ipv6_tree):
            self._origin.resume_ipv6_tree(now)

    def _keep_unreachable(self) -> None:
        """Such a route may stand for a former rank, on which a neighbour still relies."""
        self._trees.keep_unreachable(prefix for prefix, hops in self._hops.items() if not hops)

    def _is_isolation_confirmed(self) -> bool:
        """A neighbour that has restarted too may route through us, and yet recall nothing."""
        if self._asked is None:
            self._asked = {link: (None, []) for link in self._neighbors.former.awaited}
            for session in self._neighbors.sessions.values():
                self._asked[session.link] = session, self._declare_isolation(session)
        self._asked = {k: asked for k, asked in self._asked.items() if self._is_awaited(k, *asked)}
        return not self._asked

    def _declare_isolation(self, session: Session) -> list[Exchange]:
        """Say what otherwise goes without saying, so that the neighbour has to confirm it."""
        forest, declared = self._forest, []
        for destination, exchange in forest.exchanges(session.end):
            if destination.name not in forest.trees and destination.name != forest.own_id:
                updates.repeat(destination, exchange)
                session.end.is_awaited = True
                declared.append(exchange)
        return declared

    def _is_awaited(self, link: Link, asked: Session | None, declared: list[Exchange]) -> bool:
        session = next((s for s in self._neighbors.sessions.values() if s.link is link), None)
        if session is None:
            return link in self._neighbors.former.awaited
        if session is not asked:
            return not session.has_dropped_old_routes
        return session.end.confirmed < max([0, *(exchange.segment for exchange in declared)])

    def deadline(self) -> float:
        is_timed = self._forest.identity.is_resuming and self._asked is None
        return min(self._look_again_at, self._until if is_timed else NEVER)

    def conclude(self, output: Output) -> bool:
        """Add what becomes of the inherited routes. True when nothing is left of them."""
        neighbors, table = self._neighbors, self._table
        output.events += self._trees.events
        self._trees.events.clear()
        self._drop_backups(output)
        if self._is_rebuilding:
            self._trees.withhold(output, self._has_just_resumed)
            self._is_rebuilding = not self._has_just_resumed
        if self._has_just_resumed or self._has_fewer_gateways:
            kept = () if self._has_just_resumed else self._kept
            self._has_just_resumed = self._has_fewer_gateways = False
            self._routes -= table.routes.keys()
            for prefix in self._routes | self._trees.withheld:
                output.routes[prefix] = tuple(h for h in self._hops.get(prefix, ()) if h in kept)
        if self._is_rebuilding and not self._awaits_entries():
            self._look_again_at = -NEVER
        if (
            self._forest.identity.is_resuming
            or self._trees.provisional
            or neighbors.former.awaited
            or not neighbors.are_all_heard()
        ):
            return False
        for session in neighbors.sessions.values():
            session.mirror.recalled.clear()
        self._trees.release_prefixes()
        table.write(output)
        self.sweep(output)
        return True

    def _drop_backups(self, output: Output) -> None:
        """At once, since the restart waits only for the neighbours that carry traffic."""
        output.backups.update(dict.fromkeys(self._backups - output.backups.keys()))
        self._backups.clear()

    def sweep(self, output: Output) -> None:
        table = self._table
        self._drop_backups(output)
        output.routes.update(dict.fromkeys(self._routes - table.routes.keys()))
        output.guards.update(dict.fromkeys(self._guards - table.guards.guarded, False))
