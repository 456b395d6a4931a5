"""Counts the hellos of a neighbour that arrive, and those that the link has lost.

Hellos carry no number of their own, so a loss shows as an interval in which one is missing. That
counts only if serial numbers are missing too, since a busy daemon may also send or read late.
Nothing here affects a route.
"""

from dataclasses import dataclass
from typing import Final

from routed.protocol.timing import NEVER

# A hello may come several times, as by multicast and by unicast. After so many intervals in a row
# with more copies, or with fewer, that is the number to expect.
RISES_AFTER: Final = 3
FALLS_AFTER: Final = 8


@dataclass(slots=True)
class HelloTotals:
    received: int = 0
    lost: int = 0


class HelloCount:
    """Lasts one session, and adds to totals that outlast it."""

    def __init__(self) -> None:
        self.totals = HelloTotals()
        self.datagrams = 0  # of all kinds
        self._interval_began = NEVER  # with its first hello
        self._copies, self._usual_copies = 0, 1
        self._unusual_intervals = 0
        self._missing = 0  # serial numbers, when that interval began
        self._sample = self._samples_skipped = 0

    def note(self, newest_serial: int, interval: float, now: float) -> None:
        self.totals.received += 1
        elapsed = (now - self._interval_began) / interval
        if -1 < elapsed < 0.5:
            self._copies += 1
            return
        missing = newest_serial - self.datagrams
        if elapsed > 0:
            if missing > self._missing or not newest_serial:
                lost = self._usual_copies * round(elapsed) - self._copies
                limit = missing - self._missing if newest_serial else lost
                self.totals.lost += max(0, min(lost, limit))
            self._learn_copies()
        self._interval_began, self._copies, self._missing = now, 1, missing

    def _learn_copies(self) -> None:
        is_usual = self._copies == self._usual_copies
        self._unusual_intervals = 0 if is_usual else self._unusual_intervals + 1
        patience = RISES_AFTER if self._copies > self._usual_copies else FALLS_AFTER
        if self._unusual_intervals >= patience:
            self._usual_copies, self._unusual_intervals = self._copies, 0

    def note_sample(self, number: int, is_overtaken: bool) -> None:
        """On a measured link the hellos come unevenly, but they are numbered."""
        self.totals.received += 1
        if number <= self._sample and is_overtaken:
            self._samples_skipped = max(0, self._samples_skipped - 1)
            return
        self.totals.lost += self._samples_skipped  # only now, as they might have been overtaken
        self._samples_skipped = number - self._sample - 1 if number > self._sample > 0 else 0
        self._sample = number
