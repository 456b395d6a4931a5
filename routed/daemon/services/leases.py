"""What scripts have asked the daemon to announce."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Final, NamedTuple

from routed.daemon.services.memory import LEASE, Record
from routed.errors import UserError
from routed.protocol.prefix import Prefix
from routed.protocol.timing import NEVER

MOST_LEASES: Final = 1024
NO_HOLDER: Final = 0
HELD_FOR: Final = 2.0  # after each word from the holder


class Lease(NamedTuple):
    metric: int
    until: float
    is_held: bool


class Leases:
    """A client that runs a command is the *holder* of its own lease, and goes on renewing that."""

    def __init__(self, remembered: Iterable[Record], changed: Callable[[], None]) -> None:
        now = time.monotonic()
        self.all = {
            (r.prefix, r.holder): Lease(
                r.metric, now + HELD_FOR if r.holder else r.until, bool(r.holder)
            )
            for r in remembered
            if r.kind == LEASE and (r.holder or r.until > now)
        }
        self._dismissed: dict[int, None] = {}  # holders whose prefixes were withdrawn
        self._changed = changed
        self._timer: asyncio.TimerHandle | None = None
        self._plan()

    def best(self) -> dict[Prefix, Lease]:
        by_metric = sorted(self.all.items(), key=lambda item: -item[1].metric)
        return {prefix: lease for (prefix, _), lease in by_metric}

    def records(self) -> Iterator[Record]:
        for (prefix, holder), (metric, until, _) in self.all.items():
            yield Record(prefix, LEASE, holder, metric, 0 if holder else until)

    def grant(self, prefix: Prefix, holder: int, metric: int, seconds: float | None) -> None:
        if holder in self._dismissed:
            raise UserError("`routed withdraw` has ended the announcement")
        before = self.all.get((prefix, holder))
        if not before and len(self.all) >= MOST_LEASES:
            raise UserError(f"the limit is {MOST_LEASES:,} announcements by `routed announce`")
        life = HELD_FOR if holder else seconds or NEVER
        self.all[prefix, holder] = Lease(metric, time.monotonic() + life, bool(holder))
        self._plan()
        if not (holder and before and before.metric == metric):
            self._changed()

    def end(self, prefix: Prefix, holder: int = NO_HOLDER) -> None:
        """That holder's lease, or else all of the prefix."""
        for key in [k for k in self.all if k[0] == prefix and holder in (NO_HOLDER, k[1])]:
            del self.all[key]
            if key[1] != holder:
                self._dismissed[key[1]] = None
        self._dismissed = dict.fromkeys(list(self._dismissed)[-MOST_LEASES:])
        self._changed()

    def _plan(self) -> None:
        self.close()
        if (first := min((lease.until for lease in self.all.values()), default=NEVER)) < NEVER:
            self._timer = asyncio.get_running_loop().call_at(first, self._expire)

    def _expire(self) -> None:
        now = time.monotonic()
        self.all = {key: lease for key, lease in self.all.items() if lease.until > now}
        self._plan()
        self._changed()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
