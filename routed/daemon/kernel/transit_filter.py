"""Carries the transit filter into the kernel. Writes nothing until it has something to hold."""

from collections.abc import Callable
from contextlib import suppress
from typing import Final

from routed.daemon.kernel.nft_tables import NftTable
from routed.daemon.kernel.reconciler import Reconciler
from routed.linux.nft import filter_rules
from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nftables import NftablesError
from routed.protocol.events import FilterState, Source

FIRST_RETRY: Final = 0.2


class KernelFilter:
    def __init__(self, reconciler: Reconciler, set_refused: Callable[[bool], None]) -> None:
        self.table = NftTable(
            reconciler,
            self._write_difference,
            lambda: set_refused(bool(self.table.problem) and not self.table.is_absent),
            "a link that returns may let packets loop for a moment",
            FIRST_RETRY,
        )
        self._socket: NftSocket | None = None
        self._wanted = FilterState(frozenset(), {})
        # What the kernel has. A transaction that it refuses leaves that as it was.
        self._blocked: frozenset[Source] | None = None  # None until the table exists
        self._remembered: dict[Source, float] = {}

    def adopt(self) -> dict[Source, float]:
        """What an earlier daemon remembered."""
        with suppress(NftablesError, OSError):
            self._remembered = filter_rules.read_remembered(self._connect())
        return self._remembered

    def _connect(self) -> NftSocket:
        self._socket = self._socket or NftSocket()
        return self._socket

    def write(self, state: FilterState) -> None:
        self._wanted = state
        if self.table.problem and not self.table.is_absent:
            self.table.retry()  # a block must not wait for the backoff, nor must its end
        else:
            self.table.write(self._write_difference)

    def _write_difference(self) -> None:
        """The two tables are written apart, so that a refusal of one does not hold up the other."""
        blocked, remembered = self._wanted
        try:
            if changes := filter_rules.block(self._blocked or frozenset(), blocked):
                creation = filter_rules.create() if self._blocked is None else ()
                self._connect().commit([*creation, *changes])
                self._blocked = blocked
        finally:
            if remembered != self._remembered:
                self._connect().commit(filter_rules.remember(remembered))
                self._remembered = remembered

    def close(self) -> None:
        if self._socket:
            self._socket.close()
