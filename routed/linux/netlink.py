"""A blocking rtnetlink socket that carries pyroute2's messages in batches.

The kernel answers within the send call, and routes must be written before the datagrams that
reflect them go out, so nothing here is asynchronous.
"""

import errno
import os
import select
import socket
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple, TypeAlias

from pyroute2.netlink import (
    NETLINK_EXT_ACK,
    NETLINK_GET_STRICT_CHK,
    NLM_F_DUMP,
    NLM_F_DUMP_INTR,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
    SOL_NETLINK,
)

HEADER: Final = struct.Struct("=IHHII")  # length, type, flags, sequence number, port
ATTRIBUTE: Final = struct.Struct("=HH")  # length, type
READ_SIZE: Final = 65536
BATCH_BYTES: Final = 65536
BATCH_MESSAGES: Final = 128  # so many errors fit in the smallest receive buffer
DUMP_ATTEMPTS: Final = 5

_TYPE_MASK: Final = 0x3FFF  # the other bits are flags
_NETLINK_CAP_ACK: Final = 10
_ERROR_CODE: Final = struct.Struct("=i")
_ERROR_TEXT: Final = 1  # NLMSGERR_ATTR_MSG

Request: TypeAlias = tuple[int, int, bytes]  # type, flags, body


class Message(NamedTuple):
    kind: int
    flags: int
    body: bytes


class Refusal(NamedTuple):
    code: int
    text: str


def encode(message_class: Any, **fields: Any) -> bytes:
    """The body of a pyroute2 message."""
    message = message_class()
    message.update(fields)
    message.encode()
    return bytes(message.data[HEADER.size :])


def decode(message_class: Any, body: bytes) -> Any:
    message = message_class(HEADER.pack(HEADER.size + len(body), 0, 0, 0, 0) + body)
    message.decode()
    return message


def split(data: bytes) -> Iterator[Message]:
    offset = 0
    while offset < len(data):
        length, kind, flags, _, _ = HEADER.unpack_from(data, offset)
        yield Message(kind, flags, data[offset + HEADER.size : offset + length])
        offset += (length + 3) & ~3


def find_attribute(body: bytes, offset: int, wanted: int) -> tuple[int, int] | None:
    """Where the first attribute of a type starts and ends, header included."""
    while offset < len(body):
        length, kind = ATTRIBUTE.unpack_from(body, offset)
        if kind == wanted:
            return offset, offset + length
        offset += (length + 3) & ~3
    return None


def attributes(body: bytes, offset: int = 0) -> Iterator[tuple[int, bytes]]:
    """Their types and values."""
    while offset + ATTRIBUTE.size <= len(body):
        length, kind = ATTRIBUTE.unpack_from(body, offset)
        yield kind & _TYPE_MASK, body[offset + ATTRIBUTE.size : offset + length]
        offset += max(ATTRIBUTE.size, (length + 3) & ~3)


def attribute(kind: int, value: bytes) -> bytes:
    return ATTRIBUTE.pack(ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def attribute_value(body: bytes, offset: int, wanted: int) -> bytes:
    """Empty if there is none of that type."""
    return next((value for kind, value in attributes(body, offset) if kind == wanted), b"")


def number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


class Netlink:
    def __init__(self, groups: int = 0, family: int = socket.NETLINK_ROUTE) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        for option in (_NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK):
            with suppress(OSError):
                self.socket.setsockopt(SOL_NETLINK, option, 1)
        self.socket.bind((0, groups))
        self.port: int = self.socket.getsockname()[0]
        self.was_interrupted = False  # the last dump, which may then have skipped entries
        # Asking is cheaper than a read that fails, and mostly nothing has arrived.
        self._arrivals = select.poll()
        self._arrivals.register(self.socket, select.POLLIN)

    def close(self) -> None:
        self.socket.close()

    def dump(self, kind: int, body: bytes) -> list[Message]:
        """Repeated if a change interrupts it, but not for ever: see `was_interrupted`."""
        for _ in range(DUMP_ATTEMPTS):
            messages = list(self.stream(kind, body))
            if not self.was_interrupted:
                break
        return messages

    def stream(self, kind: int, body: bytes) -> Iterator[Message]:
        """A dump that need not fit in memory. Read it to its end, or close the socket."""
        flags = NLM_F_REQUEST | NLM_F_DUMP
        self.socket.send(HEADER.pack(HEADER.size + len(body), kind, flags, 0, 0) + body)
        self.was_interrupted = False
        while True:
            for message in split(self.socket.recv(READ_SIZE)):
                if message.flags & NLM_F_DUMP_INTR:
                    self.was_interrupted = True
                if message.kind in (NLMSG_DONE, NLMSG_ERROR):
                    code = -_ERROR_CODE.unpack_from(message.body)[0]
                    if code in (0, errno.ENOENT, errno.ENODEV):  # no such table or interface
                        return
                    raise OSError(code, os.strerror(code))
                yield message

    def get(self, kind: int, body: bytes) -> bytes | None:
        """One object, unless the kernel has none such."""
        answer = self.ask(kind, body)
        return None if isinstance(answer, Refusal) else answer

    def ask(self, kind: int, body: bytes) -> bytes | Refusal:
        self.socket.send(HEADER.pack(HEADER.size + len(body), kind, NLM_F_REQUEST, 0, 0) + body)
        answer = next(split(self.socket.recv(READ_SIZE)))
        return _refusal(answer.body)[1] if answer.kind == NLMSG_ERROR else answer.body

    def request(self, requests: Sequence[Request], as_one: bool = False) -> dict[int, Refusal]:
        """Send them in order. Return the refusals, by position."""
        refusals: dict[int, Refusal] = {}
        batch = bytearray()
        for position, (kind, flags, body) in enumerate(requests):
            batch += HEADER.pack(HEADER.size + len(body), kind, flags | NLM_F_REQUEST, position, 0)
            batch += body
            count = position + 1
            is_full = count % BATCH_MESSAGES == 0 or len(batch) > BATCH_BYTES
            if count == len(requests) or (is_full and not as_one):
                self.socket.send(batch)
                batch.clear()
                if self._arrivals.poll(0):
                    errors = (m.body for m in self.pending() if m.kind == NLMSG_ERROR)
                    refusals.update(map(_refusal, errors))
        return refusals

    def pending(self) -> Iterator[Message]:
        """What has arrived. Raises OSError with ENOBUFS if the kernel had to drop some."""
        while True:
            try:
                data = self.socket.recv(READ_SIZE, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            yield from split(data)

    def take_pending(self) -> list[Message] | None:
        """None if the kernel had to drop some. The rest are then discarded, as they have gaps."""
        if not self._arrivals.poll(0):
            return []
        is_complete = True
        while True:
            try:
                arrived = list(self.pending())
                return arrived if is_complete else None
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                is_complete = False


def _refusal(body: bytes) -> tuple[int, Refusal]:
    code = -_ERROR_CODE.unpack_from(body)[0]
    position = HEADER.unpack_from(body, _ERROR_CODE.size)[3]
    text = attribute_value(body, _ERROR_CODE.size + HEADER.size, _ERROR_TEXT).rstrip(b"\0")
    return position, Refusal(code, text.decode(errors="replace") or os.strerror(code))
