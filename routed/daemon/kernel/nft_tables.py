"""The daemon's nftables tables, and what happens when the kernel refuses a write to one of them.

The refusal is counted and logged, and the router hears that it cannot rely on the table. The table
is then written anew, with backoff, and the router hears when that has worked. On a host that has no
nftables, only a reload brings another attempt.
"""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Final

from routed.daemon.kernel.reconciler import Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.nft import filter_rules, label_rules, traffic_rules
from routed.linux.nft.nft_messages import NftSocket, Table
from routed.linux.nft.nftables import NftablesAbsent, NftablesError

_MOST_DOUBLINGS: Final = 7


def remove_orphans() -> None:
    """The owned tables of a daemon that was killed, if they have persisted."""
    with suppress(NftablesError, OSError), closing(NftSocket()) as nftables:
        for family, name, _ in list(nftables.tables()):
            if name in (label_rules.TABLE, filter_rules.TABLE, traffic_rules.TABLE):
                with suppress(NftablesError):  # it still has an owner
                    nftables.commit([Table(family, name).delete()])


class NftTable:
    def __init__(
        self,
        reconciler: Reconciler,
        rewrite: Callable[[], None],
        changed: Callable[[], None],
        consequence: str,
        first_retry: float,
    ) -> None:
        """`changed` is called as soon as a `problem` has come or gone."""
        self.problem: str | None = None  # why the router cannot rely on it
        self.is_absent = False  # nftables itself
        self.errors = 0
        self._rewrite = rewrite
        self._changed = changed
        self._consequence = consequence
        self._first_retry = first_retry
        self._doublings = 0
        self._refused_at = 0.0
        self._retrying = reconciler.add(self.retry)
        self._throttle = Throttle(burst=5)

    def write(self, change: Callable[[], None]) -> None:
        """While there is a problem, the change is left to the next attempt."""
        if not self.problem:
            self._attempt(change)

    def retry(self) -> None:
        if self.problem:
            self._attempt(self._rewrite)

    def _attempt(self, change: Callable[[], None]) -> None:
        before = self.problem
        try:
            change()
            self.problem, self.is_absent = None, False
        except NftablesError as error:
            self.problem, self.is_absent = str(error), isinstance(error, NftablesAbsent)
            self.errors += 1
            if not self.is_absent:
                self._retry_later()
        if self.problem != before:
            self._changed()
            if self.problem and self._throttle.allows("refused"):
                log.warning("%s: %s", self._consequence, self.problem)
            elif not self.problem and self._throttle.allows("over"):
                log.info("no longer true: %s", self._consequence)

    def _retry_later(self) -> None:
        """A success does not end the backoff, since the table may be refused once it is in use."""
        now, longest = time.monotonic(), self._first_retry * 2**_MOST_DOUBLINGS
        if now > self._refused_at + 2 * longest:
            self._doublings = 0
        self._retrying.request(self._first_retry * 2**self._doublings)
        self._doublings, self._refused_at = min(self._doublings + 1, _MOST_DOUBLINGS), now
