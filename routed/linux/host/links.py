"""The host's interfaces and addresses, kept current from kernel events.

A host may have thousands, and pyroute2 takes a millisecond to decode one. So the few attributes
that matter are picked out directly.
"""

import socket
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, rtnl
from pyroute2.netlink.rtnl import ifaddrmsg

from routed.linux import netlink
from routed.linux.netlink import Message, Netlink
from routed.protocol.prefix import Address, Prefix, contains, network

GROUPS: Final[int] = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
TYPES: Final = rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK, rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR
LOOPBACK_INDEX: Final = 1  # in every namespace

_LINK_HEADER: Final = struct.Struct("=BxHiIxxxx")  # family, type, index, flags
_ADDRESS_HEADER: Final = struct.Struct("=BBBBI")  # family, prefix length, flags, scope, index
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_MASTER = 1, 3, 4, 10
_IFLA_LINKINFO, _IFLA_INFO_KIND, _IFLA_EXT_MASK, _IFLA_PERM_ADDRESS = 18, 1, 29, 54
_IFLA_INFO_DATA: Final = 2
_IFA_ADDRESS, _IFA_LOCAL, _IFA_CACHEINFO, _IFA_FLAGS, _IFA_RT_PRIORITY = 1, 2, 6, 8, 9
# By kind of tunnel, the attributes that may hold the address of its far end.
_REMOTES: Final = {
    "vxlan": (2, 16),
    "geneve": (2, 7),
    **dict.fromkeys(("gre", "gretap", "ip6gre", "ip6gretap"), (7,)),
    **dict.fromkeys(("ipip", "sit", "ip6tnl"), (3,)),
}
SERVICE_MARK: Final = 201  # as the metric of an address that has no route
_WITHOUT_STATISTICS: Final = 8  # RTEXT_FILTER_SKIP_STATS
_ETHERNET: Final = 1
# pyroute2 has these too, but in a module that takes longer to import than all of this package.
_UP, _LOOPBACK, _POINT_TO_POINT, _RUNNING, _LOWER_UP = 0x1, 0x8, 0x10, 0x40, 0x10000
_CARRIER: Final = _UP | _LOWER_UP | _RUNNING


class LinkAddress(NamedTuple):
    address: Address
    subnet: Prefix  # the peer's, on a point-to-point link
    is_global: bool
    is_tentative: bool
    has_prefix_route: bool = True  # the kernel added one along with the address
    is_of_service: bool = False  # a daemon has added it for one


@dataclass
class Link:
    index: int
    name: str = ""
    flags: int = 0
    mtu: int = 0
    hardware_address: bytes = b""  # on Ethernet
    kind: str = ""  # such as veth; a card has none
    permanent_address: str | None = None
    master: int = 0  # the bridge or bond of which it is a port, and which gets its packets
    remote: Address = b""  # the far end of a tunnel
    addresses: dict[tuple[Address, Prefix], LinkAddress] = field(default_factory=dict)

    @property
    def bridged(self) -> bool:
        return bool(self.master)

    @property
    def subnets(self) -> list[Prefix]:
        return [subnet for _, subnet in self.addresses]

    def has_address(self, address: Address) -> bool:
        return any(own == address for own, _ in self.addresses)

    @property
    def is_unnumbered(self) -> bool:
        """Whether it has an IPv4 address with neither a subnet nor a peer."""
        return any(
            subnet == address + b"\x20" and len(address) == 4 for address, subnet in self.addresses
        )

    @property
    def peers(self) -> list[Address]:
        """The addresses that the far end has, if the own ones leave no doubt."""
        found = []
        for address, subnet in self.addresses:
            host_bits = len(address) * 8 - subnet[-1]
            if host_bits == 0 and subnet[:-1] != address:
                found.append(subnet[:-1])
            elif self.is_point_to_point and host_bits in (1, 2) and contains(subnet, address):
                found.append(address[:-1] + bytes([address[-1] ^ (2**host_bits - 1)]))
        return found

    @property
    def is_up(self) -> bool:
        return bool(self.flags & _UP)

    @property
    def has_carrier(self) -> bool:
        return bool(self.flags & _CARRIER == _CARRIER)

    @property
    def is_point_to_point(self) -> bool:
        return bool(self.flags & _POINT_TO_POINT)

    @property
    def is_loopback(self) -> bool:
        return bool(self.flags & _LOOPBACK)


class Links:
    def __init__(self, commands: Netlink) -> None:
        self.by_index: dict[int, Link] = {}
        self.is_complete = True  # no change has interrupted the last reading
        self._commands = commands
        self.read_everything()

    def apply(self, events: Iterable[Message] | None) -> Iterator[int]:
        """One by one, yielding the index of each link that changes. None stands for lost ones."""
        if events is None:
            # A link may have gone down and up again meanwhile, and lost its routes.
            yield from sorted({*self.read_everything(), *self.by_index})
        for message in events or ():
            if (index := self._apply(message)) is not None:
                yield index

    def read_everything(self) -> list[int]:
        """Return the links that were not as we thought."""
        old, self.by_index = self.by_index, {}
        for message in self._dump_links():
            self._apply(message)
        if missed_links := self._commands.was_interrupted:
            self.by_index = old | self.by_index
        self.read_addresses()
        self.is_complete = is_complete = not (missed_links or self._commands.was_interrupted)
        for index in old.keys() & self.by_index.keys():
            link, known = self.by_index[index], old[index].addresses
            # In the old order, since the first address is the one that neighbours know.
            kept = {key: a for key, a in known.items() if key in link.addresses or not is_complete}
            link.addresses = kept | link.addresses
        indexes = old.keys() | self.by_index.keys()
        return sorted(index for index in indexes if old.get(index) != self.by_index.get(index))

    def _dump_links(self) -> list[Message]:
        mask = netlink.attribute(_IFLA_EXT_MASK, struct.pack("=I", _WITHOUT_STATISTICS))
        return self._commands.dump(rtnl.RTM_GETLINK, bytes(_LINK_HEADER.size) + mask)

    def look_up(self, name: str) -> Link | None:
        """Without waiting for the event about it."""
        for message in self._dump_links():
            index = self._apply(message) if f"{name}\0".encode() in message.body else None
            if index and self.by_index[index].name == name:
                return self.by_index[index]
        return None

    def read_addresses(self, indexes: Iterable[int] = (0,)) -> None:
        """The kernel sends no event for a link-local address while it is tentative. 0 is all."""
        for index in indexes:
            request = netlink.encode(ifaddrmsg.ifaddrmsg, index=index)
            for message in self._commands.dump(rtnl.RTM_GETADDR, request):
                self._apply(message)

    def _apply(self, message: Message) -> int | None:
        if message.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
            return self._apply_link(message)
        if message.kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
            return self._apply_address(message)
        return None

    def _apply_link(self, message: Message) -> int | None:
        family, hardware, index, flags = _LINK_HEADER.unpack_from(message.body)
        if family != socket.AF_UNSPEC:
            return None  # a bridge talking about its ports
        if message.kind == rtnl.RTM_DELLINK:
            self.by_index.pop(index, None)
            return int(index)
        link = self.by_index.setdefault(index, Link(index))
        had_carrier, link.flags = link.has_carrier, flags
        if had_carrier and not link.has_carrier:
            return link.index  # urgent, and the rest can wait
        values = dict(netlink.attributes(message.body, _LINK_HEADER.size))
        link.name = _text(values.get(_IFLA_IFNAME, b""))
        link.mtu = netlink.number(values.get(_IFLA_MTU, b""))
        link.permanent_address = values.get(_IFLA_PERM_ADDRESS, b"").hex(":") or None
        if hardware == _ETHERNET:
            link.hardware_address = values.get(_IFLA_ADDRESS, b"")
        details = dict(netlink.attributes(values.get(_IFLA_LINKINFO, b"")))
        link.kind = _text(details.get(_IFLA_INFO_KIND, b""))
        if kinds := _REMOTES.get(link.kind):
            found = netlink.attributes(details.get(_IFLA_INFO_DATA, b""))
            link.remote = next((value for kind, value in found if kind in kinds), b"")
        link.master = netlink.number(values.get(_IFLA_MASTER, b""))
        return link.index

    def _apply_address(self, message: Message) -> int | None:
        family, length, flags, scope, index = _ADDRESS_HEADER.unpack_from(message.body)
        link = self.by_index.get(index)
        if link is None or family not in (socket.AF_INET, socket.AF_INET6):
            return None
        values = dict(netlink.attributes(message.body, _ADDRESS_HEADER.size))
        peer = values.get(_IFA_ADDRESS) or values[_IFA_LOCAL]
        address, subnet = values.get(_IFA_LOCAL, peer), network(peer, length)
        flags |= netlink.number(values.get(_IFA_FLAGS, b""))
        if message.kind == rtnl.RTM_DELADDR or flags & ifaddrmsg.IFA_F_DADFAILED:
            link.addresses.pop((address, subnet), None)
        else:
            tentative = flags & ifaddrmsg.IFA_F_TENTATIVE and not flags & ifaddrmsg.IFA_F_OPTIMISTIC
            has_route = not flags & ifaddrmsg.IFA_F_NOPREFIXROUTE
            is_marked = netlink.number(values.get(_IFA_RT_PRIORITY, b"")) == SERVICE_MARK
            is_of_service = is_marked and link.is_loopback and not has_route
            link.addresses[address, subnet] = LinkAddress(
                address,
                subnet,
                scope < rtnl.rt_scope["link"] and not is_of_service,
                bool(tentative),
                has_route,
                is_of_service,
            )
        return link.index


def add_service_address(address: Address) -> netlink.Request:
    """To lo. It has host scope or is deprecated, so that it is never chosen as a source."""
    forever, flags = 2**32 - 1, ifaddrmsg.IFA_F_NOPREFIXROUTE | ifaddrmsg.IFA_F_NODAD
    body = _on_loopback(address) + netlink.attribute(_IFA_FLAGS, struct.pack("=I", flags))
    body += netlink.attribute(_IFA_RT_PRIORITY, struct.pack("=I", SERVICE_MARK))
    if len(address) == 16:
        body += netlink.attribute(_IFA_CACHEINFO, struct.pack("=4I", 0, forever, 0, 0))
    return rtnl.RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, body


def delete_from_loopback(address: Address) -> netlink.Request:
    return rtnl.RTM_DELADDR, 0, _on_loopback(address)


def _on_loopback(address: Address) -> bytes:
    family = socket.AF_INET if len(address) == 4 else socket.AF_INET6
    head = _ADDRESS_HEADER.pack(family, 8 * len(address), 0, rtnl.rt_scope["host"], LOOPBACK_INDEX)
    return head + b"".join(netlink.attribute(k, address) for k in (_IFA_LOCAL, _IFA_ADDRESS))


def _text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="backslashreplace")
