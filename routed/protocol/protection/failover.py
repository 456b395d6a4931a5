"""Keeps the session of a failed link alive over its bypass, until no route needs it.

To the engine the link has only become dearer: it costs one more than the path, so routes leave it
by themselves and nobody is isolated meanwhile. The routers on the path relay the session's
datagrams. When a session ends, for whatever reason, the rule that let the neighbour's packets in
goes with it, so the barrier need not wait for a neighbour that still sends down the path.
"""

from typing import Final

from routed.algorithms.state import CORRECT
from routed.protocol import labels
from routed.protocol.adjacency.link import ActiveBypass
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.session import Session
from routed.protocol.labels import OnLink
from routed.protocol.messages import wire
from routed.protocol.messages.wire import Relayed
from routed.protocol.protection import claims, detours
from routed.protocol.protection.bypasses import Bypasses
from routed.protocol.protection.detour_heads import DetourHeads
from routed.protocol.protection.merge_points import MergePoints
from routed.protocol.protection.protected_link import ProtectedLink
from routed.protocol.quiet import Quiet
from routed.protocol.routing.destination import Replaced
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.table import Table
from routed.protocol.timing import NEVER

ANSWER_WITHIN: Final = 0.5  # or the path has a fault that nobody has noticed yet
PREFIXES_PER_WAIT: Final = 2500  # each so many add that time, since some answers wait for routes
SHORTEST_LIFE: Final = 5.0  # for routes to leave after a repair, if the hold time is less


class Failover:
    def __init__(
        self,
        neighbors: Neighbors,
        forest: Forest,
        table: Table,
        quiet: Quiet,
        bypasses: Bypasses,
        heads: DetourHeads,
    ) -> None:
        self.has_news = False  # for `advance`
        self.merge_points = MergePoints(forest, table, bypasses.distribution)
        self.heads = heads
        self._neighbors = neighbors
        self._forest = forest
        self._table = table
        self._quiet = quiet
        self._bypasses = bypasses
        self._new_links = bypasses.new_links
        self._relaying_until = -NEVER  # for other routers' sessions

    def _bypassed(self) -> list[tuple[ProtectedLink, ActiveBypass]]:
        links = self._bypasses.links.values()
        return [(link, bypass) for link in links if (bypass := link.session.link.bypass)]

    def link_failed(self, session: Session, reason: str, has_carrier: bool, now: float) -> None:
        """Move the session to its bypass, or else end it.

        Without a carrier the kernel takes the backups by itself. Routes and rules can then wait
        for the neighbour's answer, and need not run at all if the path has failed too.
        """
        link = session.link
        if not link.bypass:
            answer_by, ends_by = self._deadlines(link.timing.hold, now)
            self.merge_points.tail_lost(session, answer_by)
            protected = self._bypasses.links.get(session.id)
            if protected and protected.session is session:
                if protected.is_ready:
                    self._table.protect_link(link.interface.index)
                    self._neighbors.note_flap(link, now)
                    self._neighbors.history.note_down(session, now)
                    link.bypass = ActiveBypass(reason, answer_by, ends_by, is_in_use=has_carrier)
                    session.start_over(now)
                    self._neighbors.version += 1
                    return
                # A dead router's other neighbours may have noticed first, and withdrawn the bypass.
                self.heads.tail_lost(protected, ends_by, now)
        self._neighbors.end_session(session, reason, now)

    def note_answer(self, session: Session, now: float) -> bool:
        """The neighbour has spoken over the bypass. False if the session cannot go on there."""
        if not session.link.bypass:
            self.link_failed(session, "the neighbour found that the link has failed", True, now)
        if bypass := session.link.bypass:
            if not (bypass.is_answered and bypass.is_in_use):
                self.has_news = self._bypasses.is_stale = True
            bypass.is_answered = True
        return bypass is not None

    def link_returned(self, index: int) -> None:
        """Its new session tells the neighbour that no route of the old one crosses the link."""
        for link, bypass in self._bypassed():
            if link.session.link.interface.index == index:
                bypass.is_in_use = self._bypasses.is_stale = self.has_news = True

    def _deadlines(self, hold: float, now: float) -> tuple[float, float]:
        """For the first answer, and for the routes to leave."""
        writing = ANSWER_WITHIN * (len(self._table.origins) // PREFIXES_PER_WAIT)
        life = max(SHORTEST_LIFE, hold)
        return now + ANSWER_WITHIN + writing, now + life + 3 * writing

    def advance(self, now: float) -> None:
        """Follow the labels. That may end sessions, or change their links."""
        self.has_news = False
        merges = (merge.binding for merge in self.merge_points.merges.values())
        if self._bypasses.distribute(merges, now):
            for link, bypass in self._bypassed():
                self._follow_path(link, bypass, now)
            self.heads.follow_paths(now)
        if self.merge_points.after_holds:
            table = self._bypasses.distribution.table()
            self._bypasses.labels = self.merge_points.safe_to_write(table, now)
        if self._new_links.deadline < NEVER:
            self._new_links.advance(now)
        if now >= self.heads.claims_due.due_at and self.heads.claims_due.has_come(now):
            self.heads.renew_claims(now)
        if now >= self.heads.deadline:
            self._neighbors.to_relay += self.heads.due(now)

    def note_announcements(self, replaced: Replaced, now: float) -> None:
        self._bypasses.note_announcements(replaced, now)
        self.heads.note_announcements(replaced, now)
        self.merge_points.note_announcements(replaced)

    def _follow_path(self, link: ProtectedLink, bypass: ActiveBypass, now: float) -> None:
        if (path := link.outbound) and link.is_ready:
            bypass.is_in_use |= bypass.is_answered
            bypass.first_hop, bypass.label = path.first_hop.id, path.label
            bypass.cost = min(path.cost + 1, wire.MAX_COST)
            bypass.via_ipv4, bypass.via_ipv6 = link.next_hop(4), link.next_hop(16)
            self._neighbors.derive_link(link.session)
        else:
            if not bypass.is_answered:
                self.heads.tail_lost(link, bypass.ends_by, now)
            self._neighbors.end_session(link.session, bypass.reason, now)

    def end_merges(self, now: float) -> None:
        """A merge point removes its rule in the same step in which it raises a distance."""
        if self.merge_points.expire(now):
            self.has_news = self._bypasses.is_stale = True

    def catch_up(self, now: float) -> None:
        """Routing is quiet: renew the paths, and end the sessions that no route needs."""
        is_under_repair = bool(self._bypassed()) and self._is_under_repair()
        self._bypasses.plan()
        ends_by = self._deadlines(self._forest.identity.hold, now)[1]
        self.heads.catch_up(now, ends_by)
        self.has_news = True
        for link, bypass in self._bypassed():
            if is_under_repair:
                bypass.ends_by = ends_by
            if now >= bypass.ends_by or self._is_unused(link.session):
                self._neighbors.end_session(link.session, bypass.reason, now)
            else:
                self._quiet.wait(now)

    def _is_under_repair(self) -> bool:
        """Here or at a neighbour. It takes long if a wave waits for a router that restarts."""
        forest, sessions = self._forest, self._neighbors.sessions.values()
        entries = (entry for session in sessions for entry in forest.heard(session.end).values())
        is_busy = self._quiet.is_overdue or not forest.is_at_rest()
        return is_busy or any(entry.status != CORRECT for entry in entries)

    def _is_unused(self, session: Session) -> bool:
        """Whether both ends have a shorter way than this link to every destination and group."""
        if session.groups.carries_a_tree():
            return False
        for destination, exchange in self._forest.exchanges(session.end):
            (status, distance, _), entry = destination.state, exchange.heard
            if (status or entry) and (session.link.via_ipv6 or not destination.is_ipv6):
                is_correct = entry and entry.status == status == CORRECT
                if not (
                    entry and is_correct and abs(entry.distance - distance) < session.link.cost
                ):
                    return False
        return True

    def relay(self, sender: Session, relayed: Relayed, now: float) -> Session | None:
        """Pass it on as the kernel would a packet, or return the session that it is for."""
        key, bypasses = OnLink(sender.link.interface.index, relayed.label), self._bypasses
        rule, is_in_use = bypasses.distribution.rules.get(key), relayed.data == claims.IN_USE
        if is_in_use and key.label in sender.labels.sent:
            bypasses.in_use.add(key.label)
            self.has_news |= rule is None
        if rule is None:
            return None
        if merge := self.merge_points.merges.get(key):
            merge.until = self._deadlines(0, now)[0] if is_in_use else merge.until
        elif rule.receipt is not None:
            self.merge_points.take_claim(rule, relayed.data)
            self.has_news = True
        elif rule.next_hop:
            onward = Relayed(key.label - 1, relayed.source, relayed.data)
            self._neighbors.to_relay.append((rule.next_hop.id, onward))
            if not detours.session_of(rule.binding.path) or is_in_use:
                self._relaying_until = now + sender.link.timing.dead
        else:
            for link in bypasses.links.values():
                if any(path.id == labels.path_id(key.label) for path in link.inbound):
                    is_up = self._neighbors.sessions.get(link.session.id) is link.session
                    return link.session if is_up else None
        return None

    def labels_needed_until(self, now: float) -> float:
        """As far as is known now. A bypass that is in use shows by the datagrams that it relays."""
        if self._bypassed() or self.heads.uses or self.merge_points.merges:
            return now + ANSWER_WITHIN
        return self._relaying_until

    @property
    def due_at(self) -> float:
        """When `advance` has work without any news."""
        heads, rules_due_at = self.heads, self.merge_points.rules_due_at
        return min(heads.deadline, heads.claims_due.due_at, self._new_links.deadline, rules_due_at)

    def deadline(self) -> float:
        merge_points = self.merge_points
        return min(self.due_at, merge_points.deadline()) if merge_points.merges else self.due_at

    def is_at_rest(self) -> bool:
        is_waiting = self.merge_points.merges or self._new_links.deadline < NEVER
        is_probing = any(link.awaits_probes for link in self._bypasses.links.values())
        return self.heads.is_at_rest() and not (is_waiting or is_probing)

    def audit(self, now: float) -> None:
        answer_by, ends_by = self._deadlines(self._forest.identity.hold, now)
        self.merge_points.audit(answer_by)
        self.heads.audit(now, ends_by)
        self._new_links.audit(now)
        for link, bypass in self._bypassed():
            answer_by, ends_by = self._deadlines(link.session.link.timing.hold, now)
            bypass.answer_by = min(bypass.answer_by, answer_by)
            bypass.ends_by = min(bypass.ends_by, ends_by)
