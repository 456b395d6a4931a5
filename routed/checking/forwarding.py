"""Where packets would go, given every router's kernel table. Finds loops as they form."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Final, NamedTuple

from routed.checking.label_switching import FramesCircle, LabelSwitching, Swap, label_of
from routed.protocol import prefix as prefixes
from routed.protocol.labels import path_id
from routed.protocol.prefix import Prefix
from routed.topology.model import Hop, Routes

_SHORT_SEARCH: Final = 100


class Loop(NamedTuple):
    prefix: Prefix
    routers: tuple[str, ...]

    def __str__(self) -> str:
        return f"{prefixes.show(self.prefix)}: {' > '.join((*self.routers, self.routers[0]))}"


class Forwarding:
    def __init__(self, routers: Iterable[str]) -> None:
        self.routes: dict[str, Routes] = {router: {} for router in routers}
        self.backups: dict[str, Routes] = {router: {} for router in self.routes}
        self.guards: dict[str, set[Prefix]] = {router: set() for router in self.routes}
        self.local: dict[str, set[Prefix]] = {router: set() for router in self.routes}
        self.no_carrier: set[int] = set()  # links that the kernel steps over
        self.blocked: set[tuple[int, str]] = set()  # (link, sender): packets vanish
        # By receiver: the (link, sender) whose packets it does not forward. None is any sender.
        self.filtered: dict[str, frozenset[tuple[int, str | None]]] = {}
        self._outer: dict[Prefix, list[Prefix]] = {}  # itself and what covers it, longest first
        self._inner: dict[Prefix, list[Prefix]] = {}
        self._by_length: dict[int, dict[int, list[Prefix]]] = {}  # within each family
        self._senders: dict[str, set[str]] = {}  # who has ever had the router as a next hop
        self.labels = LabelSwitching()
        self._onto_path: dict[int, set[tuple[str, Prefix]]] = {}  # whose routes ever led there
        self._heads: dict[int, set[str]] = {}

    def set_route(
        self,
        router: str,
        prefix: Prefix,
        hops: frozenset[Hop] | None = None,
        backup: frozenset[Hop] | None = None,
    ) -> None:
        for routes, given in ((self.routes[router], hops), (self.backups[router], backup)):
            if given is None:
                routes.pop(prefix, None)
            else:
                routes[prefix] = given
                for hop in given:
                    if (label := label_of(hop)) is None:
                        self._senders.setdefault(hop.router, set()).add(router)
                    else:
                        self._onto_path.setdefault(path_id(label), set()).add((router, prefix))
                        self._heads.setdefault(path_id(label), set()).add(router)
        self._learn(prefix)

    def set_guard(self, router: str, prefix: Prefix, present: bool) -> None:
        (self.guards[router].add if present else self.guards[router].discard)(prefix)
        self._learn(prefix)

    def _learn(self, new: Prefix) -> None:
        if new in self._outer:
            return
        outer, inner = [new], [new]
        for length, members in self._by_length.get(len(new), {}).items():
            if length < new[-1] and (known := prefixes.network(new[:-1], length)) in self._outer:
                outer.append(known)
                self._inner[known].append(new)
            for known in members if length > new[-1] else ():
                if prefixes.covers(new, known):
                    inner.append(known)
                    self._outer[known].append(new)
                    self._outer[known].sort(key=lambda prefix: -prefix[-1])
        self._by_length.setdefault(len(new), {}).setdefault(new[-1], []).append(new)
        self._outer[new] = sorted(outer, key=lambda prefix: -prefix[-1])
        self._inner[new] = inner

    def hops(self, router: str, target: Prefix) -> list[Hop]:
        """Longest-prefix match for an address in `target` and in nothing more specific."""
        for prefix in self._outer.get(target, ()):
            if prefix in self.local[router]:
                break
            for routes in (self.routes, self.backups):
                if (hops := routes[router].get(prefix)) is not None:
                    usable = [hop for hop in hops if hop.link not in self.no_carrier]
                    if usable or not hops:
                        return usable
            if prefix in self.guards[router]:
                break
        return []

    def takes_backup(self, router: str, prefix: Prefix) -> bool:
        """Whether the kernel would step over the route itself."""
        hops = self.routes[router].get(prefix)
        return hops is None or (bool(hops) and all(hop.link in self.no_carrier for hop in hops))

    def reached(self, router: str, hop: Hop) -> list[str]:
        """Who routes the packet next."""
        if hop.router in self.routes or (label := label_of(hop)) is None:
            filtered = self.filtered.get(hop.router)
            is_filtered = filtered and not filtered.isdisjoint(
                [(hop.link, router), (hop.link, None)]
            )
            return [] if is_filtered or (hop.link, router) in self.blocked else [hop.router]
        try:
            frame = Swap(hop.link, label)
            return list(self.labels.exits([router], frame, self.no_carrier, self.blocked))
        except FramesCircle:
            return [router]  # so that it is reported as the loop that it is

    def next_routers(self, router: str, target: Prefix) -> list[str]:
        return sorted([r for hop in self.hops(router, target) for r in self.reached(router, hop)])

    def delivers_onward(self, router: str, target: Prefix) -> bool:
        """Whether all of the router's packets for the target get as far as another router."""
        hops = self.hops(router, target)
        return bool(hops) and all(self.reached(router, hop) for hop in hops)

    def routes_onto(self, paths: Iterable[int]) -> list[tuple[str, Prefix]]:
        """The routers and prefixes whose packets get a label now, if they ever got one of those."""
        candidates = {user for path in paths for user in self._onto_path.get(path, ())}
        return sorted(u for u in candidates if any(label_of(h) is not None for h in self.hops(*u)))

    def senders_to(self, router: str) -> list[str]:
        return sorted(self._senders.get(router, ()))

    def routes_through(self, sender: str, router: str) -> list[Prefix]:
        return [
            prefix
            for routes in (self.routes[sender], self.backups[sender])
            for prefix, hops in routes.items()
            if any(hop.router == router for hop in hops)
        ]

    def affected_by(self, prefix: Prefix) -> list[Prefix]:
        return self._inner.get(prefix, [])

    def loop_through(self, router: str, target: Prefix) -> Loop | None:
        """Searches upstream and downstream in turn, and so costs only the smaller of the two."""
        if self._is_plainly_in_no_loop(router, target):
            return None

        def upstream(b: str) -> list[str]:
            heads = (self._heads.get(path, ()) for path in self.labels.paths_at(b))
            senders = self._senders.get(b, set()).union(*heads)
            return [a for a in senders if b in self.next_routers(a, target)]

        def downstream(a: str) -> list[str]:
            """The search ends at a gateway that is no router's address."""
            return self.next_routers(a, target) if a in self.routes else []

        both = zip(_search(router, upstream), _search(router, downstream), strict=False)
        for against, along in both:
            if against or along:
                return Loop(target, (router, *along[:-1]) if along else tuple(reversed(against)))
        return None

    def _is_plainly_in_no_loop(self, router: str, target: Prefix) -> bool:
        """A short search downstream, of the routes as they are written wherever those are plain."""
        if len(self._outer.get(target, ())) != 1:
            return False
        routes, no_carrier = self.routes, self.no_carrier
        if not self._heads:  # without labels, nobody sends to a router that no route names
            for sender in self._senders.get(router, ()):
                if any(hop.router == router for hop in self.hops(sender, target)):
                    break
            else:
                return True
        queue, seen = [router], {router}
        for at in queue:
            written = routes[at].get(target, ())
            plain = [to for link, to in written if to in routes and link not in no_carrier]
            is_plain = len(plain) == len(written) if written else target not in self.backups[at]
            for onward in plain if is_plain else self.next_routers(at, target):
                if onward == router or len(queue) > _SHORT_SEARCH:
                    return False
                if onward not in seen and onward in routes:
                    seen.add(onward)
                    queue.append(onward)
        return True

    def still_has(self, loop: Loop) -> bool:
        steps = pairwise((*loop.routers, loop.routers[0]))
        return all(b in self.next_routers(a, loop.prefix) for a, b in steps)


def _search(start: str, step: Callable[[str], list[str]]) -> Iterator[list[str]]:
    """Yields an empty list per router visited, until it has a way that ends at the start."""
    came_from, frontier = {}, [start]
    for router in frontier:
        for other in step(router):
            if other not in came_from:
                came_from[other] = router
                frontier.append(other)
        if start in came_from:
            way = [start]
            while (previous := came_from[way[-1]]) != start:
                way.append(previous)
            yield way[::-1]
        yield []
