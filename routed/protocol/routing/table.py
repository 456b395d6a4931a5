"""From what each origin's tree offers to one route per prefix.

A router's rank for a prefix is its lowest distance plus metric over all origins. Traffic only goes
to a neighbour of lower rank, and a rank only rises once every neighbour has acknowledged the cause.
The engine sees to that for distances. For announcements, the *former rank* is kept until then.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Final, NamedTuple, TypeAlias

from routed.protocol import labels
from routed.protocol.events import Hops, NextHop, Output
from routed.protocol.prefix import LAST_RESORT, Prefix, is_ipv4, is_two_ended
from routed.protocol.routing.filters import FilterRule, permits
from routed.protocol.routing.guards import Guards

Prefixes: TypeAlias = Mapping[Prefix, int]  # to their metrics
Choice: TypeAlias = tuple[Hops | None, Hops | None]  # a route and its backup
ByFamily: TypeAlias = tuple[NextHop | None, NextHop | None]  # for IPv4 and IPv6

_NO_ROUTE: Final[Choice] = None, None
_UNREACHABLE: Final[Choice] = (), None
_MOST_CHOICES: Final = 1024
NONE_LACKING: Final = frozenset[Prefix]()


def lacking(ours: Prefixes, theirs: Prefixes) -> frozenset[Prefix]:
    """Those of ours that are not among theirs, or have a higher metric there."""
    if theirs is ours or theirs == ours:
        return NONE_LACKING
    return frozenset(
        p for p, metric in ours.items() - theirs.items() if theirs.get(p, inf) > metric
    )


class Path(NamedTuple):
    """A loop-free neighbour towards an origin."""

    hops: ByFamily
    lacking: frozenset[Prefix] = NONE_LACKING  # it has yet to hear of those, or of their metrics
    detour: ByFamily = None, None
    unclaimed: frozenset[Prefix] = NONE_LACKING  # likewise the detour's merge point


class Paths:
    """In equally good tiers, the best first. Hashed by identity, which is quick."""

    __slots__ = ("exceptions", "tiers")

    def __init__(self, tiers: tuple[tuple[Path, ...], ...] = ()) -> None:
        self.tiers = tiers
        self.exceptions = NONE_LACKING  # all other prefixes have the same choice
        for tier in tiers:
            for path in tier:
                if path.lacking or path.unclaimed:
                    self.exceptions |= path.lacking | path.unclaimed

    def usual_hops(self) -> list[list[tuple[ByFamily, ByFamily]]]:
        """What the prefixes choose among, but for the exceptions."""
        return [[(path.hops, path.detour) for path in tier] for tier in self.tiers]


NO_PATHS: Final = Paths()


@dataclass(slots=True, eq=False)
class Offer:
    """What one origin's tree provides. Only the table changes it."""

    origin: str
    is_own: bool = False
    prefixes: Prefixes = field(default_factory=dict)
    distance: float = inf  # infinite while the tree is frozen here
    paths: Paths = NO_PATHS
    former_ranks: dict[Prefix, float] | None = None  # of the prefixes that have got worse


class Table:
    def __init__(self) -> None:
        self.routes: dict[Prefix, Hops] = {}
        self.backups: dict[Prefix, Hops] = {}
        self.guards = Guards()
        self.origins: dict[Prefix, tuple[Offer, ...]] = {}
        self.stale: set[Prefix] = set()
        self.bypasses: Mapping[tuple[NextHop, int], NextHop] = {}
        self.unprotected: set[Prefix] = set()  # whose backups wait for `catch_up`
        self.new_links: set[int] = set()  # interfaces whose routes' backups do not wait for that
        self._to_protect: set[Prefix] = set()
        self._contested: set[Prefix] = set()  # those with several origins
        self._filter: tuple[FilterRule, ...] = ()
        self._is_transit = False
        self._choices: dict[object, Choice] = {}  # most prefixes share their next hops with others

    def set_filter(self, rules: tuple[FilterRule, ...], is_transit: bool) -> None:
        """Neighbours do not know our filter, so a transit router must guard what it leaves out."""
        if (rules, is_transit) != (self._filter, self._is_transit):
            self._filter, self._is_transit = rules, is_transit
            for prefix, origins in list(self.origins.items()):
                self._set_origins(prefix, origins)
            self.stale.update(self.origins)

    def set_bypasses(self, bypasses: Mapping[tuple[NextHop, int], NextHop]) -> None:
        """The next hop that stands in for each other one, by the size of the addresses."""
        if changed := {hop for (hop, _), _ in bypasses.items() ^ self.bypasses.items()}:
            self._protect({p for p, hops in self.routes.items() if not changed.isdisjoint(hops)})
            self._choices.clear()
        self.bypasses = bypasses

    def catch_up(self) -> None:
        """Routing is quiet, so give all routes their backups.

        A route may change several times in one repair. Its old backup has to go at once, but
        writing a new one each time would double the work.
        """
        self.new_links.clear()
        self._protect(self.unprotected)

    def protect_link(self, index: int) -> None:
        """It has failed, so the backups of its routes cannot wait."""
        self._protect({p for p in self.unprotected if self._interface_of(p) == index})

    def _interface_of(self, prefix: Prefix) -> int | None:
        return route[0].interface if (route := self.routes.get(prefix)) else None

    def _protect(self, prefixes: set[Prefix]) -> None:
        self._to_protect |= prefixes
        self.stale |= prefixes
        self.unprotected = self.unprotected - prefixes

    def offer(self, offer: Offer, prefixes: Prefixes, distance: float, paths: Paths) -> None:
        if prefixes is not offer.prefixes and prefixes != offer.prefixes:
            self._change_prefixes(offer, prefixes)
        if paths is not offer.paths and paths.tiers != offer.paths.tiers:
            is_alike = paths.usual_hops() == offer.paths.usual_hops()
            self.stale.update(paths.exceptions | offer.paths.exceptions if is_alike else prefixes)
        if distance != offer.distance:
            self.stale.update(self._contested.intersection(prefixes), offer.former_ranks or ())
        offer.prefixes, offer.distance, offer.paths = prefixes, distance, paths

    def can_wait(self, offer: Offer, prefixes: Prefixes) -> bool:
        """Whether no packet is saved by hurrying the news that the origin now has those."""
        if prefixes == offer.prefixes:
            return True
        gone = offer.prefixes.keys() - prefixes.keys()
        return prefixes.items() <= offer.prefixes.items() and all(map(self.is_dead_link, gone))

    def is_dead_link(self, withdrawn: Prefix) -> bool:
        """Whether it is the subnet of a link, which nobody else announces."""
        return is_two_ended(withdrawn) and withdrawn not in self._contested

    def withdraw(self, offer: Offer) -> None:
        self.offer(offer, {}, inf, NO_PATHS)

    def _change_prefixes(self, offer: Offer, prefixes: Prefixes) -> None:
        new = prefixes
        if old := offer.prefixes:
            self.hold(offer, {p: offer.distance + old[p] for p in lacking(old, prefixes)})
            new = {
                prefix: metric for prefix, metric in prefixes.items() if old.get(prefix) != metric
            }
        self._add_origin(offer, new)

    def hold(self, offer: Offer, ranks: Mapping[Prefix, float]) -> None:
        """Until `release`, those prefixes are unreachable rather than have worse ranks."""
        former = offer.former_ranks or {}
        for prefix, rank in ranks.items():
            former[prefix] = min(former.get(prefix, inf), rank)
        offer.former_ranks = former or None
        self._add_origin(offer, ranks)

    def _add_origin(self, offer: Offer, prefixes: Collection[Prefix]) -> None:
        for prefix in prefixes:
            if offer not in (origins := self.origins.get(prefix, ())):
                self._set_origins(prefix, (*origins, offer))
        self.stale.update(prefixes)

    def release(self, offer: Offer) -> None:
        """No neighbour relies any longer on what we said earlier about this origin."""
        former, offer.former_ranks = offer.former_ranks or {}, None
        self.stale.update(former)
        for prefix in former:
            if prefix not in offer.prefixes:
                origins = self.origins[prefix]
                at = origins.index(offer)
                self._set_origins(prefix, origins[:at] + origins[at + 1 :])

    def _set_origins(self, prefix: Prefix, origins: tuple[Offer, ...]) -> None:
        if origins:
            self.origins[prefix] = origins
        else:
            del self.origins[prefix]
        (self._contested.add if len(origins) > 1 else self._contested.discard)(prefix)
        is_own = is_learned = False
        for offer in origins:
            is_own, is_learned = is_own or offer.is_own, is_learned or not offer.is_own
        is_imported = not self._filter or permits(self._filter, prefix)
        is_known = is_own or (is_learned and (is_imported or self._is_transit))
        self.guards.note(prefix, is_known, is_learned and is_imported)

    def write(self, output: Output) -> None:
        """Add the changes to the routes and their backups."""
        routes, backups = self.routes, self.backups
        for prefix in self.stale:
            route, backup = self._select(prefix)
            if route != routes.get(prefix):
                output.routes[prefix] = route
                if route is None:
                    del routes[prefix]
                else:
                    routes[prefix] = route
            if backup != (present := backups.get(prefix)):
                if backup is None:
                    output.backups[prefix] = None
                    del backups[prefix]
                elif (
                    (present and len(present) == len(backup) == 1)
                    or prefix in self._to_protect
                    or (self.new_links and self._interface_of(prefix) in self.new_links)
                ):
                    output.backups[prefix] = backups[prefix] = backup
                else:
                    self.unprotected.add(prefix)
                    if backups.pop(prefix, None):
                        output.backups[prefix] = None
        self.stale.clear()
        self._to_protect.clear()

    def clear(self, output: Output) -> None:
        """Remove every route, for good."""
        output.routes, output.backups = dict.fromkeys(self.routes), dict.fromkeys(self.backups)
        output.guards = dict.fromkeys(self.guards.guarded, False)
        for written in (self.routes, self.backups, self.guards.guarded):
            written.clear()

    def nearest(self, prefix: Prefix) -> tuple[Sequence[Offer], float]:
        """The origins in use for a prefix, and its rank."""
        nearest, lowest, lowest_former = [], inf, inf
        origins = self.origins.get(prefix, ())
        for offer in origins:
            if offer.former_ranks:
                lowest_former = min(lowest_former, offer.former_ranks.get(prefix, inf))
            if (metric := offer.prefixes.get(prefix)) is not None:
                if offer.is_own and metric < LAST_RESORT:
                    return [offer], 0
                rank = offer.distance + metric
                if rank < lowest:
                    nearest, lowest = [offer], rank
                elif rank == lowest:
                    nearest.append(offer)
        if lowest_former < lowest:
            return [], inf
        if lowest == inf and len(origins) > 1:
            # Distances in frozen trees cannot be compared, so every router keeps to the same one.
            least = min([offer.origin for offer in origins])
            return [offer for offer in nearest if offer.origin == least], inf
        return nearest, lowest

    def _select(self, prefix: Prefix) -> Choice:
        nearest: Sequence[Offer] | None = self.origins.get(prefix)
        if not nearest or (self._filter and not permits(self._filter, prefix)):
            return _NO_ROUTE
        if len(nearest) > 1 or nearest[0].former_ranks:
            nearest, _ = self.nearest(prefix)
            if not nearest:
                return _UNREACHABLE
            if len(nearest) > 1:  # a last resort may tie with other origins
                nearest = [offer for offer in nearest if offer.is_own] or nearest
        if nearest[0].is_own:
            return _NO_ROUTE
        first, last = nearest[0].paths, nearest[-1].paths
        if len(nearest) > 2 or prefix in first.exceptions or prefix in last.exceptions:
            return self._choose(prefix, nearest)
        choice = self._choices.get(key := (first, last, len(prefix), prefix[-1]))
        if choice is None:
            if len(self._choices) >= _MOST_CHOICES:
                self._choices.clear()
            choice = self._choices[key] = self._choose(prefix, nearest)
        return choice

    def _choose(self, prefix: Prefix, offers: Collection[Offer]) -> Choice:
        hops: set[NextHop] = set()
        spare: list[NextHop] = []
        detours: dict[NextHop, NextHop] = {}
        for offer in offers:
            if tiers := _hops(offer, prefix, detours):
                hops.update(tiers[0])
                for tier in tiers[1:]:
                    spare += tier
        route = tuple(sorted(hops))
        if route and route[0].interface != route[-1].interface:
            # A link that is deleted takes along each IPv4 route that has a next hop on it.
            is_at_risk = is_ipv4(prefix) and not is_two_ended(prefix)
            return route, (route[0], route[-1]) if is_at_risk else None
        return route, self._backup(route, spare, detours, len(prefix) - 1)

    def _backup(
        self, route: Hops, spare: list[NextHop], detours: Mapping[NextHop, NextHop], size: int
    ) -> Hops | None:
        """A closer neighbour on another link, or else a way round the route's own link."""
        if not route:
            return None
        for hop in spare:
            if hop.interface != route[0].interface and labels.of_gateway(hop.gateway) is None:
                return (hop,)
        for hop in route:
            if bypass := detours.get(hop) or self.bypasses.get((hop, size)):
                return (bypass,)
        return None


def _hops(offer: Offer, prefix: Prefix, detours: dict[NextHop, NextHop]) -> list[list[NextHop]]:
    """The tiers that can carry the prefix. Their detours are added to those given."""
    family, tiers = len(prefix) != 5, []
    for tier in offer.paths.tiers:
        hops = []
        for path in tier:
            if (hop := path.hops[family]) and prefix not in path.lacking:
                hops.append(hop)
                if (onto := path.detour[family]) and prefix not in path.unclaimed:
                    detours[hop] = onto
        if hops:
            tiers.append(hops)
    return tiers
