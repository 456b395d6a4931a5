"""Writes the router's output to the kernel, and keeps it there."""

import asyncio
import time
from collections.abc import Iterator
from typing import Final

from routed.daemon.logs import Throttle, log
from routed.daemon.statistics import Statistics
from routed.errors import UserError
from routed.linux.netlink import Netlink
from routed.linux.route_messages import DEFAULT_METRIC, GUARD_METRIC, MAIN_TABLE
from routed.linux.routes import Change, KernelRoutes, RouteWatch
from routed.protocol import prefix
from routed.protocol.events import Output

SOONEST_CHECK: Final = 0.1
ROUTINE_CHECK: Final = 30.0
CHECKING_SHARE: Final = 0.1  # of the time, at most, however large the table


class Fib:
    def __init__(self, commands: Netlink, statistics: Statistics) -> None:
        self.metric = DEFAULT_METRIC
        self.kernel = KernelRoutes(commands, MAIN_TABLE)
        if not self.kernel.may_write():
            raise UserError(
                "changing routes needs the CAP_NET_ADMIN capability: run routed with sudo, or "
                "give its container NET_ADMIN. `routed lab demo` needs neither."
            )
        self._statistics = statistics
        self._loop = asyncio.get_running_loop()
        self._throttle = Throttle(burst=5)
        self._pause = self._backoff = SOONEST_CHECK
        self._timer = self._loop.call_later(ROUTINE_CHECK, self._check)
        self._watch = RouteWatch(commands)
        self._loop.add_reader(self._watch.events.socket, self._others_wrote)

    def close(self) -> None:
        self._timer.cancel()
        self._loop.remove_reader(self._watch.events.socket)
        self._watch.close()

    def sweep(self) -> int:
        """Remove what an earlier daemon left. Return how many routes that was."""
        swept, self.kernel.repairs = self.kernel.reconcile(), 0
        return swept

    def write(self, output: Output) -> None:
        if output.routes or output.guards:
            started = time.perf_counter()
            self.kernel.apply(self._in_safe_order(output))
            self._statistics.kernel_writes.observe(time.perf_counter() - started)
            if self.kernel.refused:
                self.check_soon()

    def _in_safe_order(self, output: Output) -> Iterator[Change]:
        """No packet may fall through to a shorter prefix between two of the writes."""
        guards, routes = output.guards.items(), output.routes.items()
        yield from ((GUARD_METRIC, p, ()) for p, wanted in guards if wanted)
        yield from ((self.metric, p, hops) for p, hops in routes)
        yield from ((GUARD_METRIC, p, None) for p, wanted in guards if not wanted)

    def _others_wrote(self) -> None:
        self._watch.clear()
        self.check_soon()

    def check_soon(self) -> None:
        """The kernel drops routes without a word when links and addresses change."""
        if self._timer.when() > self._loop.time() + self._pause:
            self._timer.cancel()
            self._timer = self._loop.call_later(self._pause, self._check)

    def _check(self) -> None:
        started = time.perf_counter()
        repaired = self.kernel.reconcile()
        self._pause = max(SOONEST_CHECK, (time.perf_counter() - started) / CHECKING_SHARE)
        if repaired and self._throttle.allows("repaired"):
            log.warning("repaired %d kernel routes that were removed or altered", repaired)
        delay = ROUTINE_CHECK
        if refused := self.kernel.refused:
            delay = self._backoff = min(2 * self._backoff, ROUTINE_CHECK)
            (_, first), refusal = next(iter(refused.items()))
            if self._throttle.allows("refused"):
                log.warning(
                    "the kernel refuses %d of the routes, such as %s: %s",
                    len(refused),
                    prefix.show(first),
                    refusal.text,
                )
        else:
            self._backoff = SOONEST_CHECK
        self._timer = self._loop.call_later(max(delay, self._pause), self._check)
