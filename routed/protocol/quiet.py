"""Puts off what would compete with a repair, until routing has been quiet for a moment."""

from typing import Final

from routed.protocol.routing.forest import Forest
from routed.protocol.timing import NEVER

QUIET: Final = 0.25
OVERLOADED_QUIET: Final = 1.0
LONGEST_WAIT: Final = 5.0


class Quiet:
    def __init__(self, forest: Forest, per_router: float = 0.0) -> None:
        """With `per_router`, the moment is so long for each router of the network."""
        self.due_at = self._due_by = NEVER
        self.is_overdue = False  # it last came only because the longest wait was over
        self._forest = forest
        self._per_router = per_router

    def wait(self, now: float) -> None:
        """Something is to be done when it is quiet, and it is not quiet now."""
        self._due_by = min(self._due_by, now + LONGEST_WAIT)
        self.due_at = min(now + self._period, self._due_by)

    @property
    def _period(self) -> float:
        return self._per_router * len(self._forest.trees) or QUIET

    def put_off(self, now: float) -> None:
        self.due_at, self._due_by = now + OVERLOADED_QUIET, now + LONGEST_WAIT

    def has_come(self, now: float) -> bool:
        if self._forest.identity.is_writing:
            self.due_at = now + self._period
            return False
        if now < self._due_by and not self._forest.is_at_rest():
            self.wait(now)
            return False
        self.is_overdue = now >= self._due_by
        self.due_at = self._due_by = NEVER
        return True

    def audit(self, now: float) -> None:
        """It comes once in each round, whether or not anything is known to wait."""
        if self.due_at == NEVER:
            self.due_at = self._due_by = now
        self.due_at = min(self.due_at, now + self._period)
        self._due_by = min(self._due_by, now + LONGEST_WAIT)
