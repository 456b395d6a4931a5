"""Measures a network's forwarding over time: loops, and time without a route."""

from collections.abc import Callable, Collection, Iterable, Mapping

from routed.checking.forwarding import Forwarding, Loop
from routed.checking.label_switching import Swap
from routed.protocol.prefix import Prefix
from routed.topology.model import Routes


class Checker:
    def __init__(self, forwarding: Forwarding, now: float = 0.0) -> None:
        self.forwarding = forwarding
        self.loops: list[tuple[float, Loop]] = []
        self.changes = 0
        self.changed_at = now
        self.no_route_seconds = 0.0  # while any router lost packets to a prefix it could reach
        self.loop_seconds = 0.0
        self.truth: Mapping[str, Routes] = {}
        # Told when a router's way to a prefix may have changed, or to all of them.
        self.observer: Callable[[str, Prefix | None, float], None] | None = None
        self._lacking: set[tuple[str, Prefix]] = set()
        self._looping: dict[Prefix, Loop] = {}
        # While one loop is known, the routers that any other must pass: it took a change to form.
        self._suspects: dict[Prefix, dict[str, None]] = {}
        self._scored_until = now

    def advance(self, now: float) -> None:
        elapsed = max(0.0, now - self._scored_until)
        self._scored_until += elapsed
        if self._looping:
            self.loop_seconds += elapsed
        if self._lacking or any(
            p in self.truth.get(x.routers[0], ()) for p, x in self._looping.items()
        ):
            self.no_route_seconds += elapsed

    def expect(self, truth: Mapping[str, Routes], now: float) -> None:
        """From now on, these are the routes that are possible."""
        self.advance(now)
        self.truth = truth
        self._lacking = {
            (router, prefix)
            for router, routes in truth.items()
            for prefix in routes
            if not self.forwarding.delivers_onward(router, prefix)
        }

    def route_changed(self, router: str, prefix: Prefix, now: float) -> None:
        self.advance(now)
        self.changes += 1
        self.changed_at = now
        self._look_at(router, prefix, now)

    def backup_changed(self, router: str, prefix: Prefix, now: float) -> None:
        """Checked like a route, but not counted as one: bypasses are renewed after a repair."""
        self.advance(now)
        if self.forwarding.takes_backup(router, prefix):
            self._look_at(router, prefix, now)

    def local_changed(self, router: str, prefix: Prefix, now: float) -> None:
        """The router has gained or lost an address in that subnet."""
        self.advance(now)
        self._look_at(router, prefix, now)

    def set_label_rules(self, router: str, rules: dict[Swap, Swap | None], now: float) -> None:
        self.advance(now)
        for head, prefix in self.forwarding.routes_onto(
            self.forwarding.labels.set_rules(router, rules)
        ):
            self._look_at(head, prefix, now)

    def set_filter(
        self, router: str, sources: Iterable[tuple[int, str | None]], now: float
    ) -> None:
        if (filtered := frozenset(sources)) != self.forwarding.filtered.get(router, frozenset()):
            self.advance(now)
            self.forwarding.filtered[router] = filtered
            for sender in self.forwarding.senders_to(router):
                for prefix in self.forwarding.routes_through(sender, router):
                    self._look_at(sender, prefix, now)

    def _look_at(self, router: str, prefix: Prefix, now: float) -> None:
        if self.observer:
            self.observer(router, prefix, now)
        if prefix in self.truth.get(router, ()):
            lacks = not self.forwarding.delivers_onward(router, prefix)
            (self._lacking.add if lacks else self._lacking.discard)((router, prefix))
        for target in self.forwarding.affected_by(prefix):
            self._look_for_loops(router, target, now)

    def _look_for_loops(self, router: str, target: Prefix, now: float) -> None:
        """A prefix that goes from one loop straight to another counts once."""
        if not self._looping and not self.forwarding.loop_through(router, target):
            return
        suspects, known = self._suspects.pop(target, {}), self._looping.get(target)
        suspects[router] = None
        loop = known
        if known and router in known.routers and not self.forwarding.still_has(known):
            loop = None
        while not loop and suspects:
            loop = self.forwarding.loop_through(next(reversed(suspects)), target)
            if not loop:
                suspects.popitem()
        if loop:
            self._looping[target], self._suspects[target] = loop, suspects
            if not known:
                self.loops.append((now, loop))
        elif known:
            del self._looping[target]

    def links_changed(self, now: float, routers: Collection[str]) -> None:
        """The given routers may now use other next hops, with the same routes."""
        self.advance(now)
        for router in routers:
            if self.observer:
                self.observer(router, None, now)
            for prefix in {**self.forwarding.routes[router], **self.truth.get(router, {})}:
                self._look_at(router, prefix, now)
            for head, prefix in self.forwarding.routes_onto(
                self.forwarding.labels.paths_at(router)
            ):
                self._look_at(head, prefix, now)
