"""What a router says about itself. It travels down the router's tree as opaque bytes."""

from collections.abc import Collection, Mapping
from hashlib import blake2b
from operator import attrgetter
from typing import Annotated, Final
from weakref import WeakValueDictionary

import msgspec
from msgspec.structs import astuple

from routed.protocol.messages import wire
from routed.protocol.prefix import Address, Prefix, is_group, is_routable

MOST_GROUPS: Final = 1024
MOST_PINS: Final = 256
MOST_LABEL_LINKS: Final = 1024
MOST_LANS: Final = 1024
_NO_GROUPS: Final[frozenset[Address]] = frozenset()
_REST: Final = attrgetter(
    "epoch",
    "groups",
    "links",
    "pins",
    "ports_without_ipv6",
    "has_ipv6_tree",
    "group_support",
    "awaits_neighbor",
    "lan_addresses",
)


class GroupSupport(msgspec.Struct, array_like=True, frozen=True):
    """What a router does for multicast, besides joining groups."""

    can_forward: bool = True
    mtu: wire.Word = 0  # the smallest of the links that it copies packets to; 0 if wide enough
    lans: Annotated[tuple[wire.Word, ...], msgspec.Meta(max_length=MOST_LANS)] = ()  # with hosts
    links: dict[str, wire.Cost] | None = None  # while some router cannot forward
    host_mtu: wire.Word = 0  # the largest of its LANs with hosts; 0 if 1,500 or less


class _Body(msgspec.Struct, array_like=True):
    epoch: wire.Word  # drawn at random when the origin starts
    serial: wire.Count
    prefixes: dict[bytes, wire.Word]  # to their metrics
    groups: Annotated[list[bytes], msgspec.Meta(max_length=MOST_GROUPS)] = []
    links: dict[str, Annotated[int, msgspec.Meta(ge=1, le=wire.MAX_COST)]] | None = None
    pins: Annotated[dict[str, list[str]], msgspec.Meta(max_length=MOST_PINS)] = {}  # to the paths
    label_links: Annotated[
        tuple[wire.LabelLink, ...], msgspec.Meta(max_length=MOST_LABEL_LINKS)
    ] = ()
    ports_without_ipv6: Annotated[
        tuple[wire.Word, ...], msgspec.Meta(max_length=MOST_LABEL_LINKS)
    ] = ()
    has_ipv6_tree: bool = False
    group_support: GroupSupport | None = None
    awaits_neighbor: bool = False  # it has restarted, and a neighbour is away or still sending
    stopping_links: tuple[wire.Word, ...] = ()  # by their positions in `label_links`
    # Its own on passive interfaces, by which others that announce such a subnet can look for it.
    lan_addresses: Annotated[tuple[bytes, ...], msgspec.Meta(max_length=MOST_LANS)] = ()


_ALWAYS_WRITTEN: Final = 10  # fields, as by earlier releases
_DEFAULTS: Final = astuple(_Body(0, 0, {}))  # later ones at the end are left out if they have these


class Usage:
    """Totals over the announcements that exist."""

    def __init__(self) -> None:
        self.size = self.prefixes = self.groups = self.pins = self.ports_without_ipv6 = 0

    def add(self, announcement: "Announcement", sign: int) -> None:
        self.size += sign * len(announcement.body)
        self.prefixes += sign * len(announcement.prefixes)
        self.groups += sign * (len(announcement.groups) + bool(announcement.group_support))
        self.pins += sign * len(announcement.pins)
        self.ports_without_ipv6 += sign * len(announcement.ports_without_ipv6)


class Announcement:
    """Immutable. Relayed byte for byte, so fields of later releases pass through this one."""

    __slots__ = (
        "__weakref__",
        "_prefix_digest",
        "_usage",
        "awaits_neighbor",
        "body",
        "digest",
        "epoch",
        "group_support",
        "groups",
        "has_ipv6_tree",
        "label_links",
        "lan_addresses",
        "links",
        "pins",
        "ports_without_ipv6",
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
        self.groups = frozenset(filter(is_group, fields.groups)) if fields.groups else _NO_GROUPS
        self.links = fields.links
        self.label_links = fields.label_links
        if stopping := set(fields.stopping_links):
            self.label_links = tuple(
                wire.StoppingLink(*astuple(link)) if at in stopping else link
                for at, link in enumerate(fields.label_links)
            )
        self.ports_without_ipv6 = fields.ports_without_ipv6
        self.has_ipv6_tree = fields.has_ipv6_tree
        self.group_support = fields.group_support
        self.awaits_neighbor = fields.awaits_neighbor
        self.lan_addresses = fields.lan_addresses
        self.pins = {
            peer: path
            for peer, path in fields.pins.items()
            if all(map(wire.is_name, [peer, *path]))
        }
        self._prefix_digest = b""
        self._usage = usage
        usage.add(self, +1)

    @property
    def prefix_digest(self) -> bytes:
        """Stays the same while the origin runs and its prefixes do."""
        if not self._prefix_digest:
            content = wire.pack([self.epoch, self.has_ipv6_tree, self.prefixes])
            self._prefix_digest = blake2b(content, digest_size=8).digest()
        return self._prefix_digest

    def has_same_rest(self, other: "Announcement") -> bool:
        """Whether the two differ in nothing but their prefixes and their links for bypasses."""
        return bool(_REST(self) == _REST(other))

    def __del__(self) -> None:
        self._usage.add(self, -1)


class AnnouncementCache:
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

    def write(
        self,
        epoch: int,
        serial: int,
        prefixes: Mapping[Prefix, int],
        groups: Collection[Address] = (),
        links: dict[str, int] | None = None,
        pins: dict[str, list[str]] | None = None,
        label_links: tuple[wire.LabelLink, ...] = (),
        ports_without_ipv6: tuple[int, ...] = (),
        has_ipv6_tree: bool = False,
        group_support: GroupSupport | None = None,
        awaits_neighbor: bool = False,
        lan_addresses: tuple[Address, ...] = (),
    ) -> Announcement:
        body = _Body(epoch, serial, dict(prefixes), sorted(groups), links, pins or {}, label_links)
        body.ports_without_ipv6, body.has_ipv6_tree = ports_without_ipv6, has_ipv6_tree
        body.group_support, body.awaits_neighbor = group_support, awaits_neighbor
        body.lan_addresses = lan_addresses
        kinds = enumerate(map(type, label_links))
        body.stopping_links = tuple(at for at, kind in kinds if kind is wire.StoppingLink)
        fields = list(astuple(body))
        while len(fields) > _ALWAYS_WRITTEN and fields[-1] == _DEFAULTS[len(fields) - 1]:
            fields.pop()
        return self.read(wire.pack(fields))
