"""Numbered full-size packets, one a millisecond, from one router's loopback to another's.

The sender is a process of its own, at real-time priority where that is allowed. If it is starved
all the same, it skips the turns that it missed: a late burst would arrive after the outage and hide
it. Turns skipped next to a lost packet count towards `outage_ms`. So only an outage that lies
wholly within a stall goes unseen, and `longest_stall_ms` bounds that.
"""

import json
import os
import socket
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Final, NamedTuple, Self

from routed.errors import UserError
from routed.lab.network import memory_files, realtime, stream_sender
from routed.lab.network.fabric import Fabric, Host
from routed.lab.network.stream_sender import ARRIVED, INTERVAL, ROUNDS, SENT, STOP, STOPPED, Record
from routed.protocol.prefix import Address, show_address

TIMEOUT: Final = 60.0
QUEUEING: Final = 0.2  # seconds that a packet may take beyond the delay of the links
_SO_MEMINFO: Final = 55
_DROPS: Final = struct.Struct("=32xI")
_DONT_FRAGMENT: Final = {4: (socket.IPPROTO_IP, 10, 2), 6: (socket.IPPROTO_IPV6, 23, 2)}


class Count(NamedTuple):
    sent: int
    lost: int
    duplicated: int
    outage_ms: int  # the lost packets, and the turns skipped next to them
    longest_stall_ms: int


class Stream:
    """Runs from its creation until `stop`, or the end of its `with` block."""

    def __init__(
        self,
        fabric: Fabric,
        source: str,
        target: str,
        version: int = 4,
        address: Address | None = None,
    ) -> None:
        """`address` is one of the target's own, in place of its loopback."""
        self.source, self.target, self.version = source, target, version
        self._fabric = fabric
        self._total: Count | None = None
        with ExitStack() as cleanup:
            sender = cleanup.enter_context(bind(fabric.nodes[source], version))
            self._receiver = cleanup.enter_context(bind(fabric.nodes[target], version, address))
            sender.setsockopt(*_DONT_FRAGMENT[version])
            memory = memory_files.create("routed-stream")
            cleanup.callback(os.close, memory)
            self.record = Record(memory)
            shared = memory, sender.fileno(), self._receiver.fileno()
            self._worker = realtime.Worker(stream_sender.__name__, json.dumps(shared), shared)
            cleanup.enter_context(closing(self._worker))
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        with self._cleanup:
            if kind is None:
                self.stop()

    @property
    def sent(self) -> int:
        """So far. It is also the number of the next packet."""
        return self.record.counters[SENT]

    @property
    def arrived(self) -> int:
        return self.record.counters[ARRIVED]

    def await_sent(self, more: int, timeout: float = TIMEOUT) -> None:
        goal = self.sent + more
        self._require(lambda: self.sent >= goal, timeout, f"{more} more packets were not sent")

    def await_arrived(self, more: int, timeout: float = TIMEOUT) -> None:
        """Of the packets that are sent from now on."""
        first, copies = self.sent, self.record.copies
        self._require(
            lambda: len(bytes(copies[first : self.sent]).replace(b"\0", b"")) >= more,
            timeout,
            f"{more} more packets did not arrive",
        )

    def count(self, first: int = 0, end: int | None = None) -> Count:
        """Of the packets from `first` up to `end`, or all so far, once none is in flight."""
        end = self.sent if end is None else end
        if self._total is None:
            self._await_in_flight(first, end)
        copies = bytes(self.record.copies[first:end])
        skipped = self.record.skipped_before[first : end + 1].tolist()
        lost = [position for position, number in enumerate(copies) if not number]
        unseen = sum(skipped[gap] for gap in {*lost, *(position + 1 for position in lost)})
        duplicated = sum(copies) - (len(copies) - len(lost))
        return Count(len(copies), len(lost), duplicated, len(lost) + unseen, max(skipped))

    def stop(self) -> Count:
        """The count of the whole stream. It may be asked for again."""
        if self._total is None:
            with self._cleanup:
                counters = self.record.counters
                counters[STOP] = 1
                self._require(lambda: bool(counters[STOPPED]), TIMEOUT, "the sender did not stop")
                self._total = self.count()
        return self._total

    def abandon(self) -> None:
        """End it at once, without a count."""
        self._cleanup.close()

    def check(self) -> None:
        """Raises an error if the sender has died."""
        self._worker.check()

    def _await_in_flight(self, first: int, end: int) -> None:
        """Time is told by the sender's rounds, which stand still while the machine stalls."""
        counters, copies = self.record.counters, self.record.copies
        longest_transit = QUEUEING + 2 * sum(self._fabric.delays.values())
        goal = counters[ROUNDS] + longest_transit / INTERVAL
        self._require(
            lambda: counters[ROUNDS] > goal or 0 not in bytes(copies[first:end]),
            TIMEOUT + longest_transit,
            "the receiver has stalled",
        )
        memory = self._receiver.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
        if _DROPS.unpack(memory)[0]:
            raise UserError("a stream overflowed its own socket; raise net.core.rmem_max")

    def _require(self, condition: Callable[[], bool], timeout: float, failure: str) -> None:
        give_up_at = time.monotonic() + timeout
        while not condition():
            self.check()
            if time.monotonic() > give_up_at:
                raise UserError(
                    f"IPv{self.version} from {self.source} to {self.target}: "
                    f"{failure} within {timeout:g} s"
                )
            time.sleep(0.005)


def bind(
    host: Host, version: int, address: Address | None = None, kind: int = socket.SOCK_DGRAM
) -> socket.socket:
    """A socket in the router, by default on its loopback address."""
    if version == 6 and len(host.loopbacks) == 1:
        raise UserError("this lab has no IPv6")
    with host.namespace.entered():
        end = socket.socket(socket.AF_INET6 if version == 6 else socket.AF_INET, kind)
    realtime.enlarge_buffers(end)
    end.bind((show_address(address or host.loopbacks[version == 6][:-1]), 0))
    return end
