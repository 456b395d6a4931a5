"""Where packets would go, given every router's kernel table. Finds loops as they form."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from routed.protocol import prefix as prefixes
from routed.protocol.prefix import Prefix
from routed.topology.model import Hop, Routes


class Loop(NamedTuple):
    prefix: Prefix
    routers: tuple[str, ...]

    def __str__(self) -> str:
        return f"{prefixes.show(self.prefix)}: {' > '.join((*self.routers, self.routers[0]))}"


class Forwarding:
    def __init__(self, routers: Iterable[str]) -> None:
        self.routes: dict[str, Routes] = {router: {} for router in routers}
        self.guards: dict[str, set[Prefix]] = {router: set() for router in self.routes}
        self.local: dict[str, set[Prefix]] = {router: set() for router in self.routes}
        self.no_carrier: set[int] = set()  # links that the kernel steps over
        self.blocked: set[tuple[int, str]] = set()  # (link, sender): packets vanish
        self._outer: dict[Prefix, list[Prefix]] = {}  # itself and what covers it, longest first
        self._inner: dict[Prefix, list[Prefix]] = {}
        self._senders: dict[str, set[str]] = {}  # who has ever had the router as a next hop

    def set_route(self, router: str, prefix: Prefix, hops: frozenset[Hop] | None) -> None:
        if hops is None:
            self.routes[router].pop(prefix, None)
        else:
            self.routes[router][prefix] = hops
            for hop in hops:
                self._senders.setdefault(hop.router, set()).add(router)
        self._learn(prefix)

    def set_guard(self, router: str, prefix: Prefix, present: bool) -> None:
        (self.guards[router].add if present else self.guards[router].discard)(prefix)
        self._learn(prefix)

    def _learn(self, new: Prefix) -> None:
        if new in self._outer:
            return
        outer, inner = [new], [new]
        for known in self._outer:
            if known[-1] < new[-1] and prefixes.covers(known, new):
                outer.append(known)
                self._inner[known].append(new)
            elif known[-1] > new[-1] and prefixes.covers(new, known):
                inner.append(known)
                self._outer[known].append(new)
                self._outer[known].sort(key=lambda prefix: -prefix[-1])
        self._outer[new] = sorted(outer, key=lambda prefix: -prefix[-1])
        self._inner[new] = inner

    def _hops(self, router: str, target: Prefix) -> list[Hop]:
        """Longest-prefix match for an address in `target` and in nothing more specific."""
        for prefix in self._outer.get(target, ()):
            if prefix in self.local[router]:
                break
            hops = self.routes[router].get(prefix)
            if usable := [hop for hop in hops or () if hop.link not in self.no_carrier]:
                return usable
            if hops == frozenset() or prefix in self.guards[router]:
                break
        return []

    def next_routers(self, router: str, target: Prefix) -> list[str]:
        hops = self._hops(router, target)
        return sorted(hop.router for hop in hops if (hop.link, router) not in self.blocked)

    def delivers_onward(self, router: str, target: Prefix) -> bool:
        """Whether all of the router's packets for the target get as far as a neighbour."""
        hops = self._hops(router, target)
        return bool(hops) and not any((hop.link, router) in self.blocked for hop in hops)

    def loops_after_change(self, router: str, prefix: Prefix) -> Iterator[Loop]:
        for target in self._inner.get(prefix, ()):
            if self._is_on_a_loop(router, target) and (loop := self._find_loop([router], target)):
                yield loop

    def all_loops(self) -> Iterator[Loop]:
        return filter(None, map(self.any_loop, self._outer))

    def any_loop(self, target: Prefix) -> Loop | None:
        return self._find_loop(self.routes, target)

    def still_has(self, loop: Loop) -> bool:
        steps = pairwise((*loop.routers, loop.routers[0]))
        return all(b in self.next_routers(a, loop.prefix) for a, b in steps)

    def _is_on_a_loop(self, router: str, target: Prefix) -> bool:
        """Searches upstream and downstream in turn, and so costs only the smaller of the two."""

        def upstream(b: str) -> list[str]:
            return [a for a in self._senders.get(b, ()) if b in self.next_routers(a, target)]

        downstream = partial(self.next_routers, target=target)
        both = zip(_reached(router, upstream), _reached(router, downstream), strict=False)
        return any(router in pair for pair in both)

    def _find_loop(self, starts: Iterable[str], target: Prefix) -> Loop | None:
        cleared: set[str] = set()
        path: dict[str, None] = {}
        branches = [iter(starts)]
        while branches:
            router = next(branches[-1], None)
            if router is None:
                branches.pop()
                if path:
                    cleared.add(path.popitem()[0])
            elif router in path:
                walked = tuple(path)
                return Loop(target, walked[walked.index(router) :])
            elif router not in cleared:
                path[router] = None
                branches.append(iter(self.next_routers(router, target)))
        return None


def _reached(start: str, step: Callable[[str], list[str]]) -> Iterator[str]:
    seen, frontier = set(), [start]
    for router in frontier:
        for other in step(router):
            if other not in seen:
                seen.add(other)
                frontier.append(other)
                yield other
