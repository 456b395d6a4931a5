"""Gives late neighbours more time while this daemon is itself kept waiting for a processor.

Neighbours often share the machine. One with a long step to take waits as this daemon does, but many
times over, and steps grow with the network. Ending its session would only add to the load.
"""

import os
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

from routed.protocol.adjacency.lateness import Lateness
from routed.protocol.router import Router
from routed.protocol.timing import NEVER

SCHEDULER_STATISTICS: Final = Path("/proc/self/schedstat")
BETWEEN_READINGS: Final = 0.1
AVERAGED_OVER: Final = 1.0  # at least
SHORTEST_WAIT: Final = 0.005  # for a turn on a processor, that counts as overload
# So that a failure is found, and bypasses are planned, even if the overload never ends.
PATIENCE: Final = 60.0
PATIENCE_IN_HOLDS: Final = 12  # if that is longer

LOAD: Final = Path("/proc/loadavg")
RUNNABLE_PER_PROCESSOR: Final = 8
# A small network is repaired before its plans are due, and is kept busy by those themselves.
RUNNABLE_IF_SMALL: Final = 32
SMALL: Final = 100  # routers
FEWEST_WAITS: Final = 4
_PROCESSORS: Final = os.cpu_count() or 1


class _Reading(NamedTuple):
    at: float
    waited: float  # for a processor, since the process began
    turns: int


class _Grant(NamedTuple):
    progress: float
    seconds: float  # in all
    at: float


class Overload:
    def __init__(self, report: Callable[[Lateness, str, str], None]) -> None:
        """`report` gets each lateness that is excused, with the cause as a word and as a clause."""
        self.limit: float | None = None  # of the allowance, if the user has set one
        self._report = report
        self._statistics: int | None = None
        with suppress(OSError):
            self._statistics = os.open(SCHEDULER_STATISTICS, os.O_RDONLY)
        self._readings = deque([self._read(-NEVER)])
        self._wait = 0.0  # for each turn, of late
        self._routers = 0  # the most that it has known, as a partition leaves the machine as full
        self._crowded_since = self._crowded_at = -NEVER
        self._grants: dict[Hashable, _Grant] = {}

    def close(self) -> None:
        if self._statistics is not None:
            os.close(self._statistics)

    def make_allowance(self, router: Router, now: float) -> None:
        """For when the router is about to look at its timers."""
        if now >= self._readings[-1].at + BETWEEN_READINGS:
            self._measure(now)
        if self._wait < SHORTEST_WAIT:
            return
        self._routers = max(self._routers, len(router.view.destinations))
        latenesses, is_about_to_plan = (
            router.allowances.latenesses(now),
            router.allowances.is_about_to_plan(now),
        )
        if not (latenesses or is_about_to_plan):
            return
        limit = self.limit
        if limit is None:
            limit = max(PATIENCE, PATIENCE_IN_HOLDS * router.timing.hold)
        is_crowded = self._is_crowded(limit, now)
        waits = NEVER if is_crowded else max(FEWEST_WAITS, self._routers)
        self._grants = {k: grant for k, grant in self._grants.items() if now < grant.at + 2 * limit}
        excused = set()
        for late in latenesses:
            if late.link not in excused and self._excuse(late, waits * self._wait, limit, now):
                excused.add(late.link)
        if is_about_to_plan and is_crowded and now < self._crowded_since + limit:
            router.allowances.put_off_planning(now)

    def _measure(self, now: float) -> None:
        readings = self._readings
        readings.append(new := self._read(now))
        while len(readings) > 2 and readings[1].at <= now - AVERAGED_OVER:
            readings.popleft()
        old = readings[0]
        self._wait = (new.waited - old.waited) / max(1, new.turns - old.turns)

    def _read(self, now: float) -> _Reading:
        if self._statistics is not None:
            with suppress(OSError, ValueError):
                _, nanoseconds, turns = os.pread(self._statistics, 128, 0).split()
                return _Reading(now, int(nanoseconds) / 1e9, int(turns))
        return _Reading(now, 0.0, 0)

    def _is_crowded(self, limit: float, now: float) -> bool:
        """With so many tasks ready to run, there is no telling how late a neighbour may be."""
        if not is_crowded(RUNNABLE_IF_SMALL if self._routers < SMALL else RUNNABLE_PER_PROCESSOR):
            return False
        if now > self._crowded_at + max(PATIENCE, limit) / 10:
            self._crowded_since = now
        self._crowded_at = now
        return True

    def _excuse(self, lateness: Lateness, allowance: float, limit: float, now: float) -> bool:
        """Progress renews the allowance, so a neighbour that is merely slow is never given up."""
        grant = self._grants.get(lateness.key)
        granted = grant.seconds if grant and grant.progress == lateness.progress else 0.0
        seconds = min(lateness.link.timing.hello, min(allowance, limit) - granted)
        if seconds <= 0:
            return False
        if not granted:
            cause = f"this daemon waits {self._wait * 1000:.0f} ms for each turn on a processor"
            self._report(lateness, "overload", cause)
        self._grants[lateness.key] = _Grant(lateness.progress, granted + seconds, now)
        lateness.extend_all(seconds, now)
        return True


def is_crowded(per_processor: int = RUNNABLE_PER_PROCESSOR) -> bool:
    """The whole machine, whether or not that keeps this process waiting."""
    try:
        with LOAD.open("rb", buffering=0) as file:
            runnable = int(file.read(128).split()[3].partition(b"/")[0])
    except (OSError, ValueError, IndexError):
        return False
    return runnable > per_processor * _PROCESSORS
