"""Where packets would go, given every router's kernel table. Finds loops as they form."""

from collections.abc import Iterable, Iterator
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

    def set_route(self, router: str, prefix: Prefix, hops: frozenset[Hop] | None) -> None:
        if hops is None:
            self.routes[router].pop(prefix, None)
        else:
            self.routes[router][prefix] = hops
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

    def next_routers(self, router: str, target: Prefix) -> list[str]:
        """Longest-prefix match for an address in `target` and in nothing more specific."""
        for prefix in self._outer.get(target, ()):
            if prefix in self.local[router]:
                break
            hops = self.routes[router].get(prefix)
            usable = [hop for hop in hops or () if hop.link not in self.no_carrier]
            if usable:
                return sorted(h.router for h in usable if (h.link, router) not in self.blocked)
            if hops == frozenset() or prefix in self.guards[router]:
                break
        return []

    def loops_after_change(self, router: str, prefix: Prefix) -> Iterator[Loop]:
        for target in self._inner.get(prefix, ()):
            if loop := self._find_loop([router], target):
                yield loop

    def all_loops(self) -> Iterator[Loop]:
        for target in self._outer:
            if loop := self._find_loop(self.routes, target):
                yield loop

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
