"""Keeps score of a network's forwarding over time: loops, and time without a route."""

from collections.abc import Mapping

from routed.protocol.prefix import Prefix
from routed.topology.forwarding import Forwarding, Loop
from routed.topology.model import Routes


class Referee:
    def __init__(self, forwarding: Forwarding, now: float = 0.0) -> None:
        self.forwarding = forwarding
        self.loops: list[tuple[float, Loop]] = []
        self.changes = 0
        self.changed_at = now
        self.no_route_seconds = 0.0  # while any router lost packets to a prefix it could reach
        self.loop_seconds = 0.0
        self._truth: Mapping[str, Routes] = {}
        self._lacking: set[tuple[str, Prefix]] = set()
        self._looping: dict[Prefix, Loop] = {}
        self._scored_until = now

    def advance(self, now: float) -> None:
        elapsed = max(0.0, now - self._scored_until)
        self._scored_until += elapsed
        if self._looping:
            self.loop_seconds += elapsed
        if self._lacking or any(
            p in self._truth.get(x.routers[0], ()) for p, x in self._looping.items()
        ):
            self.no_route_seconds += elapsed

    def expect(self, truth: Mapping[str, Routes], now: float) -> None:
        """From now on, these are the routes that are possible."""
        self.advance(now)
        self._truth = truth
        self._look_at_all()

    def route_changed(self, router: str, prefix: Prefix, now: float) -> None:
        self.advance(now)
        self.changes += 1
        self.changed_at = now
        if prefix in self._truth.get(router, ()):
            lacks = not self.forwarding.delivers_onward(router, prefix)
            (self._lacking.add if lacks else self._lacking.discard)((router, prefix))
        for target, loop in list(self._looping.items()):
            if router in loop.routers and not self.forwarding.still_has(loop):
                if other := self.forwarding.any_loop(target):
                    self._looping[target] = other
                else:
                    del self._looping[target]
        for loop in self.forwarding.loops_after_change(router, prefix):
            self._found(loop, now)

    def links_changed(self, now: float) -> None:
        self.advance(now)
        before, self._looping = self._looping, {}
        for loop in self.forwarding.all_loops():
            if loop.prefix in before:
                self._looping[loop.prefix] = loop
            self._found(loop, now)
        self._look_at_all()

    def _found(self, loop: Loop, now: float) -> None:
        """A prefix that goes from one loop straight to another counts once."""
        if loop.prefix not in self._looping:
            self._looping[loop.prefix] = loop
            self.loops.append((now, loop))

    def _look_at_all(self) -> None:
        self._lacking = {
            (router, prefix)
            for router, routes in self._truth.items()
            for prefix in routes
            if not self.forwarding.delivers_onward(router, prefix)
        }
