"""Gives a late neighbour more time while its link delivers data.

A full queue delays and drops datagrams like any other packets. So data that arrives from the
neighbour shows that the link works, though not that its daemon does, and the wait has a limit.
Nothing is counted until a neighbour is overdue.
"""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Final, NamedTuple

from routed.daemon.kernel.reconciler import Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.nft import traffic_rules
from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nftables import NftablesAbsent, NftablesError
from routed.linux.nft.traffic_rules import Bytes
from routed.protocol.adjacency.lateness import ACKNOWLEDGEMENT, Lateness
from routed.protocol.router import Router

LEAST_DATA: Final = 1000  # bytes in 1.4 hello intervals, which ARP and ND do not come to
PATIENCE: Final = 10.0  # with what is lost in a queue, and sent again and again
PATIENCE_IN_HOLDS: Final = 2  # if that is longer
ROUND_TRIP: Final = 60.0  # the longest through the queues, for which an acknowledgement is awaited
KEPT_FOR: Final = 10.0  # a counter that is no longer needed, since the next gap is often near
MOST_COUNTERS: Final = 128


class _Counted(NamedTuple):
    interface: int
    name: str
    sender: bytes | None  # None for all that leaves


@dataclass
class _Wait:
    progress: float
    since: float
    kept_until: float
    counted: list[_Counted]
    counts: Bytes  # when they were last read
    is_excused: bool = False


class Congestion:
    def __init__(
        self, reconciler: Reconciler, report: Callable[[Lateness, str, str], None]
    ) -> None:
        """`report` gets each lateness that is excused, with the cause as a word and as a clause."""
        self._report = report
        self._socket: NftSocket | None = None  # once the table exists
        self._chains: dict[_Counted, str | None] = {}  # None if the kernel has refused it
        self._chain_numbers = count(1)
        self._waits: dict[Hashable, _Wait] = {}
        self._sweeping = reconciler.add(self._sweep)
        self._throttle = Throttle(period=3600)

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def make_allowance(self, router: Router, now: float) -> None:
        """For when the router is about to look at its timers."""
        for lateness in router.allowances.latenesses(now):
            if lateness.link.bypass:
                continue
            wait = self._waits.get(lateness.key)
            if not wait or wait.progress != lateness.progress:
                counted = list(_evidence(router, lateness))
                wait = _Wait(lateness.progress, now, now, counted, self._read(counted))
                self._waits[lateness.key] = wait
                self._sweeping.request(KEPT_FOR, after_repair=True)
            wait.kept_until = lateness.fails_at + lateness.link.timing.dead + KEPT_FOR
            if now >= lateness.fails_at and self._is_queued(lateness, wait, now):
                if not wait.is_excused:
                    self._report(lateness, "congestion", "the link carries data, and may be full")
                wait.is_excused, timing = True, lateness.link.timing
                lateness.extend(now - lateness.fails_at + timing.dead - timing.overdue, now)

    def _is_queued(self, lateness: Lateness, wait: _Wait, now: float) -> bool:
        before, wait.counts = wait.counts, self._read(wait.counted)
        has_data, link = wait.counts.data >= before.data + LEAST_DATA, lateness.link
        if wait.counts.refusals > before.refusals:
            return False
        if lateness.awaited == ACKNOWLEDGEMENT:
            # A queue outlasts the traffic that filled it. If nothing comes out of it, the
            # neighbour finds that, and ends the session.
            is_busy = has_data or wait.is_excused or now < link.lossy_until
            return is_busy and now < wait.since + ROUND_TRIP
        return has_data and now < wait.since + max(PATIENCE, PATIENCE_IN_HOLDS * link.timing.hold)

    def _read(self, counted: list[_Counted]) -> Bytes:
        return Bytes(*map(sum, zip(*map(self._count, counted), strict=True)))

    def _count(self, counted: _Counted) -> Bytes:
        if counted not in self._chains:
            if len(self._chains) >= MOST_COUNTERS:
                return Bytes()
            self._chains[counted] = self._add_chain(counted)
        if self._socket and (chain := self._chains[counted]):
            with suppress(OSError):
                return traffic_rules.read(self._socket, chain)
        return Bytes()

    def _add_chain(self, counted: _Counted) -> str | None:
        (_, interface, sender), chain = counted, f"counter_{next(self._chain_numbers)}"
        try:
            self._connect().commit(
                traffic_rules.count_departures(chain, interface)
                if sender is None
                else traffic_rules.count_arrivals(chain, interface, sender)
            )
        except NftablesError as error:
            if not isinstance(error, NftablesAbsent) and self._throttle.allows("refused"):
                log.info("a full queue on %s may be taken for a failure: %s", interface, error)
            return None
        return chain

    def _connect(self) -> NftSocket:
        if not self._socket:
            opened = NftSocket()
            try:
                opened.commit(traffic_rules.create())
            except NftablesError:
                opened.close()
                raise
            self._socket = opened
        return self._socket

    def _sweep(self) -> None:
        now = time.monotonic()
        self._waits = {key: wait for key, wait in self._waits.items() if now < wait.kept_until}
        for counted in self._chains.keys() - {c for w in self._waits.values() for c in w.counted}:
            if (chain := self._chains.pop(counted)) and self._socket:
                with suppress(NftablesError):  # some kernels delete it with its interface
                    self._socket.commit(traffic_rules.delete(chain))
        if self._waits:
            self._sweeping.request(KEPT_FOR, after_repair=True)


def _evidence(router: Router, lateness: Lateness) -> Iterator[_Counted]:
    """What arrives counts only if it can be told from that of others."""
    interface, sender = lateness.link.interface, lateness.link.hardware_address
    if lateness.awaited == ACKNOWLEDGEMENT:
        yield _Counted(interface.index, interface.name, None)
    on_link = (n for n in router.view.neighbors() if n.interface.index == interface.index)
    if sender or not (interface.hardware_address or len(list(on_link)) > 1):
        yield _Counted(interface.index, interface.name, sender)
