"""Times how long other routers are out of reach, and which failed link is the cause."""

from collections.abc import Iterable
from typing import Final

from routed.algorithms.state import CORRECT, ISOLATED
from routed.daemon.telemetry.logs import Throttle, log
from routed.daemon.telemetry.statistics import Statistics
from routed.protocol.adjacency.history import Failure
from routed.protocol.events import RuleFired
from routed.protocol.timing import NEVER

# A router also passes through isolation while a detour is on its way to it.
ISOLATION_GRACE: Final = 0.25
# A dead router seems to be reachable over a bypass, or through others, until they notice too.
RELAPSE_WITHIN: Final = 2.0
REMEMBERED: Final = 1024


class Outages:
    def __init__(self, statistics: Statistics) -> None:
        self.unreachable: dict[str, float] = {}  # the routers last lost, and since when
        self._statistics = statistics
        self._broken_since: dict[str, float] = {}
        self._isolated_since: dict[str, float] = {}  # oldest first
        self._failures: dict[int, Failure] = {}  # of this router's links, by session
        self._causes: dict[str, Failure] = {}  # by destination
        self._repaired_at: dict[Failure, float] = {}
        self._throttle = Throttle(burst=REMEMBERED)

    def set_failures(self, failures: Iterable[Failure]) -> None:
        """The latest of each link. Call it before the rules that they have made fire."""
        self._failures = {failure.session: failure for failure in failures}
        self._repaired_at = {
            f: self._repaired_at.get(f, f.noticed_at) for f in self._failures.values()
        }
        self._causes = {name: f for name, f in self._causes.items() if f in self._repaired_at}

    def note_rule(self, event: RuleFired, now: float) -> None:
        destination, before, after = event.destination, event.before, event.after
        if before.status == CORRECT:
            failure, cause = self._failures.get(before.parent or 0), self._causes.get(destination)
            if failure and failure != cause and now >= failure.noticed_at:
                self._causes[destination] = failure
                self._broken_since[destination] = failure.began_at
            elif after.status != CORRECT:
                self._broken_since[destination] = now
                if cause and now > cause.noticed_at + RELAPSE_WITHIN:
                    del self._causes[destination]
        if after.status == CORRECT:
            self._regained(destination, now)
        elif after.status == ISOLATED and destination not in self.unreachable:
            self._isolated_since.setdefault(destination, now)

    def _regained(self, destination: str, now: float) -> None:
        self._isolated_since.pop(destination, None)
        since = self._broken_since.pop(destination, None)
        if destination in self.unreachable:
            since = self.unreachable.pop(destination)
            if self._throttle.allows("back"):
                log.info("router %s is reachable again after %.2f s", destination, now - since)
        if since is not None:
            self._statistics.outages.observe(now - since)
            if cause := self._causes.get(destination):
                self._repaired_at[cause] = now

    @property
    def deadline(self) -> float:
        return next(iter(self._isolated_since.values()), NEVER) + ISOLATION_GRACE

    def declare_unreachable(self, now: float) -> None:
        while self.deadline <= now:
            destination = next(iter(self._isolated_since))
            since = self._broken_since.pop(destination, self._isolated_since.pop(destination))
            cause = self._causes.get(destination)
            self.unreachable[destination] = cause.began_at if cause else since
            self._statistics.disconnections += 1
            if self._throttle.allows("lost"):
                log.warning("router %s is unreachable; its routes are withdrawn", destination)
            if len(self.unreachable) > REMEMBERED:
                self.forget(next(iter(self.unreachable)))

    def forget(self, router: str) -> bool:
        """True if it was unreachable."""
        if self.unreachable.pop(router, None) is None:
            return False
        self._causes.pop(router, None)
        return True

    def longest(self, now: float) -> float:
        """Of the outages that are going on."""
        return now - min([now, *self._broken_since.values(), *self.unreachable.values()])

    def repair_times(self, now: float) -> dict[Failure, float]:
        """Until each router that was reached over the link had a path again, or else so far."""
        ends = dict(self._repaired_at)
        for destination in (*self._broken_since, *self.unreachable):
            if cause := self._causes.get(destination):
                ends[cause] = now
        return {failure: end - failure.began_at for failure, end in ends.items()}
