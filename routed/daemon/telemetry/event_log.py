"""Turns the router's events into log lines and statistics."""

import asyncio
import logging
from collections.abc import Collection
from typing import Final

from routed.algorithms.state import STATUS_NAMES
from routed.daemon.telemetry.logs import Throttle, log
from routed.daemon.telemetry.outages import ISOLATION_GRACE, Outages
from routed.daemon.telemetry.statistics import Statistics
from routed.protocol.adjacency.lateness import Lateness
from routed.protocol.events import (
    BypassChanged,
    CostMeasured,
    Event,
    GroupRuleFired,
    IdConflict,
    NeighborDown,
    NeighborRefused,
    NeighborUp,
    PinChanged,
    RuleFired,
)
from routed.protocol.routing import tree_names
from routed.protocol.timing import NEVER
from routed.protocol.views import RouterView

LONGEST_BACKLOG: Final = 2.0


class EventLog:
    def __init__(self, statistics: Statistics, view: RouterView) -> None:
        self.outages = Outages(statistics)
        self._view = view
        self._statistics = statistics
        self._backlog: list[tuple[float, list[RuleFired]]] = []
        # By neighbour and interface, for links that have had a bypass: whether they still do.
        self._is_protected: dict[tuple[str, str], bool] = {}
        self._throttle = Throttle(burst=100)
        self._allowance_throttle = Throttle()
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None

    def record(self, events: list[Event], now: float) -> None:
        """Rules are only noted, as the routers around may need the processor right now."""
        fired = []
        for event in events:
            if type(event) is RuleFired:
                fired.append(event)
            elif type(event) is GroupRuleFired:
                self._statistics.group_rules[event.rule] += 1
            elif type(event) is BypassChanged:
                self._bypass_changed(event)
            else:
                self._report(event)
        if fired:
            self._backlog.append((now, fired))
            if log.level == logging.DEBUG:
                self.catch_up(now)
            if not self._timer:
                self._timer = self._loop.call_at(now + ISOLATION_GRACE, self._catch_up_if_due)

    def _catch_up_if_due(self) -> None:
        now, self._timer = self._loop.time(), None
        if self._deadline() <= now:
            self.catch_up(now)
        if (deadline := self._deadline()) < NEVER:
            self._timer = self._loop.call_at(deadline, self._catch_up_if_due)

    @property
    def unreachable(self) -> Collection[str]:
        return self.outages.unreachable

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def catch_up(self, now: float) -> None:
        verbose = log.isEnabledFor(logging.DEBUG)
        self.outages.set_failures(r.failure for r in self._view.history(now) if r.failure)
        for when, events in self._backlog:
            for event in events:
                self._rule_fired(event, when, verbose)
        self._backlog.clear()
        self.outages.declare_unreachable(now)

    def _deadline(self) -> float:
        if self._backlog:  # once the rules have stopped firing
            return min(
                self._backlog[-1][0] + ISOLATION_GRACE, self._backlog[0][0] + LONGEST_BACKLOG
            )
        return self.outages.deadline

    def _report(self, event: Event) -> None:
        self._statistics.cost_changes += isinstance(event, CostMeasured)
        self._statistics.neighbor_losses += isinstance(event, NeighborDown)
        if not self._throttle.allows(type(event).__name__):
            return
        match event:
            case NeighborUp(router, interface):
                log.info("neighbour %s on %s is up", router, interface)
            case NeighborDown(router, interface, reason):
                log.warning("neighbour %s on %s is down: %s", router, interface, reason)
            case NeighborRefused(router, interface, reason):
                log.warning("neighbour %s on %s is refused: %s", router, interface, reason)
            case CostMeasured(router, interface, cost, round_trip, loss_in, loss_out):
                log.info(
                    "the link to %s on %s costs %d: round trip %.1f ms, loss %.0f%% in, %.0f%% out",
                    *(router, interface, cost, (round_trip or 0) * 1000),
                    *((loss_in or 0) * 100, (loss_out or 0) * 100),
                )
            case PinChanged((a, b), is_pinned):
                log.info("the path %s - %s is %spinned here", a, b, "not " * (not is_pinned))
            case IdConflict(router):
                log.error("two routers have the id %s; give one another --router-id", router)

    def note_allowance(self, lateness: Lateness, cause: str, explanation: str) -> None:
        router, interface = lateness.link.router, lateness.link.interface.name
        self._statistics.allowances[cause] += 1
        if self._allowance_throttle.allows((cause, interface)):
            log.info("neighbour %s on %s gets more time: %s", router, interface, explanation)

    @property
    def lost_bypasses(self) -> int:
        return sum(not is_protected for is_protected in self._is_protected.values())

    def _bypass_changed(self, event: BypassChanged) -> None:
        router, interface, state, path, reason = event
        link, key = f"the link to {router} on {interface}", (router, interface)
        if state == "gone":
            self._is_protected.pop(key, None)
        elif state in ("protected", "untested") or key in self._is_protected:
            self._is_protected[key] = state in ("protected", "untested", "active")
        self._statistics.bypass_uses += state == "active"
        if state in ("pending", "gone") or not self._throttle.allows(state):
            return
        if state == "active":
            log.warning("%s failed (%s); its bypass is %s", link, reason, " > ".join(path))
        elif state == "protected":
            log.info("%s is protected by %s", link, " > ".join(path))
        elif state == "untested":
            log.info("%s has the bypass %s, but %s", link, " > ".join(path), reason)
        elif key in self._is_protected:
            log.warning("%s has lost its protection: %s", link, reason)

    def _rule_fired(self, event: RuleFired, now: float, verbose: bool) -> None:
        destination, rule, after = event.destination, event.rule, event.after
        self._statistics.rules[rule] += 1
        if verbose:
            status = STATUS_NAMES[after.status]
            log.debug("%s for %s: %s at distance %d", rule, destination, status, after.distance)
        if tree_names.is_router(destination):
            self.outages.note_rule(event, now)
