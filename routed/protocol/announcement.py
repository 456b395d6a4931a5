"""What a router says about itself. It travels down the router's tree as opaque bytes."""

from collections.abc import Mapping
from hashlib import blake2b
from weakref import WeakValueDictionary

import msgspec

from routed.protocol import wire
from routed.protocol.prefix import Prefix, is_routable


class _Body(msgspec.Struct, array_like=True):
    epoch: wire.Word  # drawn at random when the origin starts
    serial: wire.Count
    prefixes: dict[bytes, wire.Word]  # to their metrics


class Usage:
    """Totals over the announcements that exist."""

    def __init__(self) -> None:
        self.size = self.prefixes = 0

    def add(self, announcement: "Announcement", sign: int) -> None:
        self.size += sign * len(announcement.body)
        self.prefixes += sign * len(announcement.prefixes)


class Announcement:
    """Immutable. Relayed byte for byte, so fields of later releases pass through this one."""

    __slots__ = (
        "__weakref__",
        "_usage",
        "body",
        "digest",
        "epoch",
        "prefixes",
        "rejected",
        "serial",
    )

    def __init__(self, body: bytes, digest: bytes, usage: Usage) -> None:
        self.body = body
        self.digest = digest
        try:
            fields = msgspec.convert(wire.unpack(body), _Body, builtin_types=(bytes,))
            self.rejected = 0
        except (wire.Undecodable, msgspec.ValidationError):
            fields = _Body(0, 0, {})
            self.rejected = 1
        self.epoch = fields.epoch
        self.serial = fields.serial
        self.prefixes = {p: metric for p, metric in fields.prefixes.items() if is_routable(p)}
        self.rejected += len(fields.prefixes) - len(self.prefixes)
        self._usage = usage
        usage.add(self, +1)

    def __del__(self) -> None:
        self._usage.add(self, -1)


class Library:
    """The announcements that a router holds anywhere, so that each is parsed and stored once."""

    def __init__(self) -> None:
        self._by_digest: WeakValueDictionary[bytes, Announcement] = WeakValueDictionary()
        self.rejected_prefixes = 0
        self.usage = Usage()

    def find(self, digest: bytes) -> Announcement | None:
        return self._by_digest.get(digest)

    def read(self, body: bytes) -> Announcement:
        digest = blake2b(body, digest_size=8).digest()
        announcement = self.find(digest)
        if announcement is None:
            announcement = self._by_digest[digest] = Announcement(body, digest, self.usage)
            self.rejected_prefixes += announcement.rejected
        return announcement

    def write(self, epoch: int, serial: int, prefixes: Mapping[Prefix, int]) -> Announcement:
        return self.read(wire.pack(_Body(epoch, serial, dict(prefixes))))
