"""Times the recoveries of any routing daemon, by the kernels' route events alone."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

from routed.checking import oracle
from routed.errors import UserError
from routed.lab.judge import Judge, is_acceptable
from routed.lab.lab import Lab, NotSettled
from routed.protocol.prefix import Prefix
from routed.topology.model import Routes


class Recovery(NamedTuple):
    seconds: float  # until all routes are right
    unreachable_seconds: float
    looped: bool
    is_complete: bool


class Stopwatch(Judge):
    """Becomes the lab's judge, and judges each change to find the moment when all became right.

    What counts is where packets go: a route without a carrier is no route, and one into a bypass is
    not yet shortest. Only prefixes that are announced count, so the subnet of a cut link does not.
    """

    quiet = 1.2  # longer than any daemon's pause between two rounds of changes
    between_looks = inf  # which leaves the processors to the daemons

    def __init__(self, lab: Lab, timeout: float) -> None:
        """`timeout` is that of a recovery."""
        super().__init__(lab.monitor, is_exact=False)
        self.lab, self._timeout = lab, timeout
        self._forwarding = lab.monitor.forwarding
        self._truth: Mapping[str, Routes] = {}
        self._announced: set[Prefix] = set()
        self._wrong: dict[str, set[Prefix]] = {router: set() for router in lab.topology.routers}
        self._right_since = 0.0
        lab.judge, lab.checker.observer = self, self._check

    def start(self) -> Recovery:
        return self._measure(self.lab.start_all, timeout=600)

    def cut(self, links: Iterable[int]) -> Recovery:
        return self._measure(partial(self.lab.switch, links, up=False), self._timeout)

    def heal(self) -> Recovery:
        links = sorted(self.lab.fabric.cut_links)
        return self._measure(partial(self.lab.switch, links, up=True), self._timeout)

    def _measure(self, action: Callable[[], None], timeout: float) -> Recovery:
        lab, monitor, checker = self.lab, self._monitor, self.lab.checker
        monitor.catch_up()
        checker.advance(time.monotonic())
        unreachable, loops = checker.no_route_seconds, len(checker.loops)
        began_at = monitor.expect(lambda: self._expect(began_at))
        action()
        if lab.peer:  # a cold start begins once the configuration has been written
            began_at = max(began_at, lab.peer.launched_at)
        with suppress(NotSettled):
            lab.settle(began_at + timeout - time.monotonic())
        if monitor.gaps:
            raise UserError("the kernel dropped route events; run this as root")
        now, wrong = time.monotonic(), sum(map(len, self._wrong.values()))
        if wrong or (now - began_at >= timeout and now - monitor.heard_at < self.quiet):
            self._report_timeout(timeout, wrong)
            checker.advance(now)
            self._right_since = now
        lost = checker.no_route_seconds - unreachable
        looped = any(loop.prefix in self._announced for _, loop in checker.loops[loops:])
        return Recovery(self._right_since - began_at, lost, looped, not wrong)

    def _report_timeout(self, timeout: float, wrong: int) -> None:
        if not any(self._forwarding.routes.values()):
            log = next(iter(self.lab.logs.values())).read()
            raise UserError(f"{self.lab.daemon_name} wrote no route:\n{log[-2000:]}")
        example = next(oracle.mismatches(self.tables(self._truth), self._truth), None)
        cause = f"{wrong} wrong routes, such as {example}" if wrong else "routes still changing"
        self.lab.warn(f"Giving up after {timeout:g} s with {cause}")

    def _expect(self, since: float) -> Mapping[str, Routes]:
        self._truth, self._right_since = self.lab.true_routes(), since
        self._announced = {p for own in self.lab.situation().announced.values() for p in own}
        for router, wanted in self._truth.items():
            for prefix in {*self._wrong[router], *wanted, *self._forwarding.routes[router]}:
                self._check(router, prefix, since)
        return self._truth

    def _check(self, router: str, prefix: Prefix | None, now: float) -> None:
        """Without a prefix, all that were wrong."""
        wrong, wanted = self._wrong[router], self._truth.get(router, {})
        for p in [prefix] if prefix else list(wrong):
            used = self._forwarding.hops(router, p)
            if p in self._announced and not is_acceptable(used, wanted.get(p, frozenset())):
                wrong.add(p)
            elif p in wrong:
                wrong.remove(p)
                self._right_since = now

    def tables(self, truth: Mapping[str, Routes]) -> dict[str, Routes]:
        hops = self._forwarding.hops
        return {
            router: wanted | {p: frozenset(hops(router, p)) for p in self._wrong[router]}
            for router, wanted in truth.items()
        }

    def mismatches(self, truth: Mapping[str, Routes]) -> list[str]:
        """Only the wrong routes are read afresh, as packets may still be being counted."""
        for router, wrong in self._wrong.items():
            table = self._monitor.read_table(router) if wrong else {}
            for prefix in sorted(wrong):
                self._forwarding.set_route(router, prefix, table.get(prefix))
                self.lab.checker.route_changed(router, prefix, self.lab.checker.changed_at)
        return list(oracle.mismatches(self.tables(truth), truth))
