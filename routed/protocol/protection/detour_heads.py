"""Puts backups onto detours, and keeps a dead neighbour's packets there until no route needs it.

A destination takes a detour only within every claim that the merge point may hold. Once the
neighbour is lost, the engine still sees it, dearer and with its last entries, so nobody is isolated
while the trees are repaired. Whether the packets come out is for the merge point to decide.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Final, NamedTuple, TypeAlias

from routed.algorithms.state import CORRECT, Seen
from routed.protocol import link_map
from routed.protocol.adjacency.session import Session
from routed.protocol.labels import Label
from routed.protocol.link_map import ConfirmedLinks, LinkMap
from routed.protocol.messages import wire
from routed.protocol.messages.wire import Relayed
from routed.protocol.protection import claims, detours
from routed.protocol.protection.bypasses import Bypasses
from routed.protocol.protection.label_distribution import ReadyPath
from routed.protocol.protection.protected_link import ProtectedLink
from routed.protocol.quiet import Quiet
from routed.protocol.routing.destination import Detour, LostNeighbor, Replaced
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.table import Prefixes
from routed.protocol.timing import NEVER

# News of a repair goes on arriving for longer in a larger network, and each would alter the claims.
CLAIM_AFTER_PER_ROUTER: Final = 0.01
CLAIM_AGAIN: Final = 1.0
IN_USE_AGAIN: Final = 0.125  # a merge point lets go after several have failed to come
_NO_SOURCE: Final = bytes(4)


class _Relied(NamedTuple):
    """What a claim says of one destination."""

    digest: bytes  # of the prefixes
    distance: int
    prefixes: Prefixes

    def and_also(self, other: "_Relied") -> "_Relied":
        """What holds under either."""
        prefixes = self.prefixes
        if other.digest != self.digest:
            both = prefixes.keys() & other.prefixes.keys()
            prefixes = {prefix: max(prefixes[prefix], other.prefixes[prefix]) for prefix in both}
        return _Relied(b"", max(self.distance, other.distance), prefixes)


_Claimed: TypeAlias = Mapping[str, _Relied]  # by destination


@dataclass
class _Standing:
    """What the merge point of one detour holds."""

    tail: Session
    path: ReadyPath
    receipt: int
    confirmed: _Claimed = field(default_factory=dict)
    pending: tuple[int, _Claimed] | None = None  # with its receipt
    send_at: float = NEVER

    def certain(self) -> _Claimed:
        """What holds, whichever of the two claims it has."""
        if not self.pending:
            return self.confirmed
        both = self.pending[1].keys() & self.confirmed.keys()
        return {name: self.pending[1][name].and_also(self.confirmed[name]) for name in both}


@dataclass
class _Use:
    entries: dict[str, LostNeighbor]  # by destination
    until: float  # unless the trees are still being repaired
    send_at: float = -NEVER


class DetourHeads:
    def __init__(self, forest: Forest, bypasses: Bypasses, quiet: Quiet, random: Random) -> None:
        self.uses: dict[Label, _Use] = {}
        self.deadline = NEVER
        self._forest = forest
        self._bypasses = bypasses
        self._quiet = quiet
        self.claims_due = Quiet(forest, CLAIM_AFTER_PER_ROUTER)
        self._random = random
        self._standing: dict[Label, _Standing] = {}
        self._ready: dict[Label, ReadyPath] = {}
        self._broken: set[Session] = set()  # the tails of broken detours that are still backups

    def follow_paths(self, now: float) -> None:
        self._ready = {path.label: path for path in self._bypasses.distribution.ready.values()}
        former, self._standing, has_receipt = self._standing, {}, False
        for link in self._bypasses.links.values():
            for path in link.detours.values():
                standing, receipt = former.pop(path.label, None), detours.receipt(path.path)
                if standing and standing.pending and standing.pending[0] == receipt:
                    standing = _Standing(standing.tail, path, receipt, standing.pending[1])
                    has_receipt = True
                elif not standing or standing.receipt != receipt:
                    standing = _Standing(link.session, path, receipt)
                    self.claims_due.wait(now)
                standing.path, self._standing[path.label] = path, standing
        # Backups onto a broken detour must move to a bypass that is reported as protecting them.
        # Only in a repair, which rewrites many of them anyway, can that wait.
        self._broken.update(standing.tail for standing in former.values())
        links = [link for link in self._bypasses.links.values() if link.session in self._broken]
        is_due = any(link.is_ready for link in links) and self._forest.is_at_rest()
        if has_receipt or is_due or any(link.session.link.bypass for link in links):
            self._set_detours()
        elif former:
            self._quiet.wait(now)
        if has_receipt:
            self.deadline = now
        if self.uses:
            self._keep_uses({x: use for x, use in self.uses.items() if x in self._ready})

    def note_announcements(self, replaced: Replaced, now: float) -> None:
        """A claim rests on the link map, and on the prefixes of its destinations."""
        for destination, old in replaced if self._standing else ():
            new = destination.copy
            is_same = old and new and old.prefix_digest == new.prefix_digest
            if not (old and new and is_same and old.label_links == new.label_links):
                self.claims_due.wait(now)
                return

    def catch_up(self, now: float, ends_by: float) -> None:
        """Routing is quiet: give up the detours that no route needs, or that have broken."""
        for use in self.uses.values():
            use.until = use.until if self._forest.is_at_rest() else ends_by
        self._keep_uses({x: use for x, use in self.uses.items() if self._is_needed(use, now)})
        if self.uses:
            self._quiet.wait(now)
        if self._standing and now < self.claims_due.due_at:
            self.claims_due.wait(now)
        self._set_detours()

    def renew_claims(self, now: float) -> None:
        beyond = self._by_next_two(self._bypasses.link_map()) if self._standing else {}
        for standing in self._standing.values():
            tail, wanted = standing.tail, {}
            if tail.link.bypass:  # the link has left the map, and the detour may be in use
                continue
            for name in beyond.get((tail.link.router, detours.merge_point(standing.path.path)), ()):
                said = self._forest.trees[name].exchanges.get(tail.id)
                if said and said.heard and said.copy:
                    copy = said.copy
                    wanted[name] = _Relied(copy.prefix_digest, said.heard.distance, copy.prefixes)
            if standing.pending:
                if wanted != standing.pending[1]:
                    self.claims_due.wait(now)
            elif wanted != standing.confirmed:
                standing.pending = claims.new_receipt(self._random), wanted
                standing.send_at = self.deadline = now
        self._set_detours()

    def _by_next_two(self, links: ConfirmedLinks) -> dict[tuple[str, ...], list[str]]:
        """The destinations, by the next two routers on a shortest path, if the map shows one."""
        trees, own_id = self._forest.trees, self._forest.own_id
        found: dict[tuple[str, ...], list[str]] = {}
        if len(trees) <= detours.MOST_TREES:
            for name, (distance, hops) in link_map.beginnings(LinkMap(links), own_id, 2).items():
                if name in trees and trees[name].state.distance == distance:
                    found.setdefault(hops, []).append(name)
        return found

    def _set_detours(self) -> None:
        found, without_ipv6 = {}, self._bypasses.all_without_ipv6()
        self._broken.clear()
        for standing in self._standing.values():
            path = standing.path
            hops = path.next_hop(4), path.next_hop(16) if path.carries_ipv6(without_ipv6) else None
            for name, (_, limit, prefixes) in standing.certain().items():
                found[name] = Detour(standing.tail.id, path.label, prefixes, limit, hops)
        for name, destination in self._forest.destinations.items():
            if destination.detour != found.get(name):
                destination.detour, self._forest.stale[destination] = found.get(name), None

    def tail_lost(self, link: ProtectedLink, until: float, now: float) -> None:
        """Its session is about to end, and it has not answered over the bypass."""
        tail, costs = link.session, {path.label: path.cost for path in link.detours.values()}
        for destination, said in self._forest.exchanges(tail.end) if costs else ():
            detour, entry = destination.detour, said.heard
            if not (detour and detour.label in costs and entry):
                continue
            if entry.status == CORRECT and detour.serves(tail.id, entry.distance):
                cost = costs[detour.label] + 1
                seen = Seen(tail.id, cost, CORRECT, entry.distance, False, tail.end.router)
                use = self.uses.setdefault(detour.label, _Use({}, until))
                destination.lost = LostNeighbor(seen, detour)
                use.entries[destination.name], self.deadline = destination.lost, now
                self._forest.stale[destination] = None

    def _is_needed(self, use: _Use, now: float) -> bool:
        states = ((self._forest.trees.get(name), lost.seen) for name, lost in use.entries.items())
        return now < use.until and not all(
            t and t.state.status == CORRECT and t.state.distance < v.offer for t, v in states
        )

    def _keep_uses(self, uses: dict[Label, _Use]) -> None:
        if len(uses) < len(self.uses):
            self.uses = uses
            self._set_lost_neighbors()

    def _set_lost_neighbors(self) -> None:
        lost = {name: entry for use in self.uses.values() for name, entry in use.entries.items()}
        for name, destination in self._forest.destinations.items():
            if destination.lost is not lost.get(name):
                destination.lost, self._forest.stale[destination] = lost.get(name), None

    def due(self, now: float) -> list[tuple[int, Relayed]]:
        """What has to be sent along the detours, each with its first session."""
        due: dict[Label, bytes] = {}
        for label, use in self.uses.items():
            if now >= use.send_at:
                due[label], use.send_at = claims.IN_USE, now + IN_USE_AGAIN
        for label, standing in self._standing.items():
            if standing.pending and now >= standing.send_at:
                receipt, claimed = standing.pending
                limits = {relied.digest: relied.distance for relied in claimed.values()}
                claim = claims.Claim(standing.receipt, receipt, limits)
                due[label], standing.send_at = wire.pack(claim), now + CLAIM_AGAIN
        timers = [use.send_at for use in self.uses.values()]
        self.deadline = min([NEVER, *timers, *(s.send_at for s in self._standing.values())])
        return [
            (path.first_hop.id, Relayed(label, _NO_SOURCE, data))
            for label, data in due.items()
            if (path := self._ready.get(label))
        ]

    def is_at_rest(self) -> bool:
        is_claiming = any(standing.pending for standing in self._standing.values())
        return not (self.uses or is_claiming or self.claims_due.due_at < NEVER)

    def audit(self, now: float, latest: float) -> None:
        self._set_lost_neighbors()
        for use in self.uses.values():
            use.send_at, use.until = min(use.send_at, now), min(use.until, latest)
        for standing in self._standing.values():
            standing.send_at = (
                min(standing.send_at, now + CLAIM_AGAIN) if standing.pending else NEVER
            )
        self.deadline = now if self.uses or self._standing else NEVER
