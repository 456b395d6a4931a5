"""Routes to and from netlink messages.

Most routes differ in their destination alone. So each distinct remainder is encoded or parsed
once, and the destination is spliced in or out as bytes. pyroute2 takes some 100 µs for a message,
and a repair brings many new combinations of next hops, so it encodes only what comes before them.
"""

import socket
import struct
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, Final, NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_DEAD, RTNH_F_ONLINK, rtmsg

from routed.linux import netlink
from routed.linux.netlink import ATTRIBUTE, Netlink, Request
from routed.protocol.events import Hops, NextHop
from routed.protocol.prefix import Address, Prefix

PROTOCOL: Final = 201
GUARD_METRIC: Final = 2**31 - 1

UNICAST: Final[int] = rtnl.rt_type["unicast"]
UNREACHABLE: Final[int] = rtnl.rt_type["unreachable"]
FIXED_PART: Final = 12  # the size of struct rtmsg
PROTOCOL_AT, KIND_AT = 5, 7  # within it
RTA_PRIORITY: Final = 6
RTA_TABLE: Final = 15
UNKNOWN_INTERFACE: Final = 0  # of a route that names only a nexthop object

_RTA_DST: Final = 1
_RTA_OIF: Final = 4
_RTA_GATEWAY: Final = 5
_RTA_PREFSRC: Final = 7
_RTA_MULTIPATH: Final = 9
_RTA_VIA: Final = 18
_RTA_NH_ID: Final = 30
_FIB_MATCH, _LOOKUP_TABLE = 0x2000, 0x1000  # IPv6 names the table without being asked
# After the family and the prefix length: source length, TOS, table, protocol, scope, kind, flags.
_FIELDS: Final = struct.Struct("=6BI")
_FLAGS: Final = struct.Struct("=I")
_NEXT_HOP: Final = struct.Struct("=HBBi")  # length, flags, weight less one, interface
_HOP_ATTRIBUTES: Final = {_RTA_OIF, _RTA_GATEWAY, _RTA_MULTIPATH, _RTA_VIA, 21, 22}  # and ENCAP's
_NEVER_WRITTEN: Final = {8, 11, 22, _RTA_NH_ID}  # METRICS, FLOW and ENCAP
_FAMILIES: Final = {4: socket.AF_INET, 16: socket.AF_INET6}


class Route(NamedTuple):
    """All of a route but its destination."""

    table: int
    metric: int
    hops: Hops = ()
    source: Address | None = None
    protocol: int = PROTOCOL
    kind: int = UNICAST
    is_plain: bool = True  # it has nothing that `to_add` would not write
    is_selective: bool = False  # only for some sources, or one type of service
    has_nexthop_object: bool = False
    dead: Hops = ()  # the hops that the kernel does not use


class Template(NamedTuple):
    """A route's message: `family`, the prefix length, `rest`, and the destination's address."""

    family: bytes
    rest: bytes
    route: Route


@lru_cache(maxsize=4096)
def template(size: int, table: int, metric: int, hops: Hops, source: Address | None) -> Template:
    """For the daemon's routes to addresses of `size` bytes."""
    if hops:
        return _encode(size, Route(table, metric, hops, source))
    return _encode(size, Route(table, metric, kind=UNREACHABLE))


def to_add(prefix: Prefix, route: Route) -> bytes:
    family, rest, _ = _encode(len(prefix) - 1, route)
    return family + prefix[-1:] + rest + prefix[:-1]


def deletion(prefix: Prefix, route: Route) -> Request:
    """With its protocol and next hops, since the kernel takes whatever is left out as a wildcard.

    In IPv6 that would even take along the hops that another owner has appended.
    """
    return rtnl.RTM_DELROUTE, 0, to_add(prefix, route)


def deletion_as_dumped(body: bytes) -> Request:
    """For a route of any form. The kernel refuses a nexthop object together with its hops."""
    found = list(netlink.attributes(body, FIXED_PART))
    if any(kind == _RTA_NH_ID for kind, _ in found):
        kept = (netlink.attribute(k, value) for k, value in found if k not in _HOP_ATTRIBUTES)
        body = body[:KIND_AT] + bytes(FIXED_PART - KIND_AT) + b"".join(kept)
    return rtnl.RTM_DELROUTE, 0, body


@lru_cache(maxsize=256)
def _encode(size: int, route: Route) -> Template:
    hops, kind = route.hops, route.kind if route.hops else UNREACHABLE
    source = route.source if hops else None
    body = _without_hops(size, route.table, route.metric, source, route.protocol, kind)
    if len(hops) == 1:
        flags, interface, gateway = _encode_hop(size, hops[0])
        body = body[: FIXED_PART - _FLAGS.size] + _FLAGS.pack(flags) + body[FIXED_PART:]
        body += netlink.attribute(_RTA_OIF, _FLAGS.pack(interface)) + gateway
    elif hops:
        paths = b""
        for hop in hops:
            flags, interface, gateway = _encode_hop(size, hop)
            paths += _NEXT_HOP.pack(_NEXT_HOP.size + len(gateway), flags, 0, interface) + gateway
        body += netlink.attribute(_RTA_MULTIPATH, paths)
    return Template(body[:1], body[2:] + ATTRIBUTE.pack(ATTRIBUTE.size + size, _RTA_DST), route)


@lru_cache(maxsize=256)
def _without_hops(
    size: int, table: int, metric: int, source: Address | None, protocol: int, kind: int
) -> bytes:
    attributes: list[tuple[str, Any]] = [("RTA_TABLE", table), ("RTA_PRIORITY", metric)]
    if source:
        attributes.append(("RTA_PREFSRC", socket.inet_ntop(_FAMILIES[size], source)))
    return netlink.encode(
        rtmsg, family=_FAMILIES[size], proto=protocol, type=kind, attrs=attributes
    )


def _encode_hop(size: int, hop: NextHop) -> tuple[int, int, bytes]:
    """Its flags, its interface, and the attribute of its gateway."""
    interface, gateway = hop
    # The neighbour was heard on this link, whatever the host's other routes say of its address.
    flags = RTNH_F_ONLINK if len(gateway) == 4 else 0
    if len(gateway) == size:
        return flags, interface, netlink.attribute(_RTA_GATEWAY, gateway)
    family = _FAMILIES[len(gateway)].to_bytes(2, sys.byteorder)
    return flags, interface, netlink.attribute(_RTA_VIA, family + gateway)


def parse(body: bytes) -> tuple[Prefix, Route]:
    if span := netlink.find_attribute(body, FIXED_PART, _RTA_DST):
        start, end = span
        address, rest = body[start + ATTRIBUTE.size : end], body[2:start] + body[end:]
    else:
        address, rest = bytes(4 if body[0] == socket.AF_INET else 16), body[2:]
    return address + body[1:2], _parse_rest(body[0], rest)


@lru_cache(maxsize=4096)
def _parse_rest(family: int, rest: bytes) -> Route:
    source_length, tos, table, protocol, scope, kind, flags = _FIELDS.unpack_from(rest)
    values = dict(netlink.attributes(rest, _FIELDS.size))
    paths = list(_paths(values.get(_RTA_MULTIPATH, b"")))
    if kind == UNICAST and not paths:
        interface = netlink.number(values.get(_RTA_OIF, b"")) or UNKNOWN_INTERFACE
        paths = [(NextHop(interface, _gateway(values)), flags, 0)]
    hops = [hop for hop, _, _ in paths]
    is_selective = bool(tos or source_length)
    is_plain = (
        kind in (UNICAST, UNREACHABLE)
        and not (is_selective or scope or values.keys() & _NEVER_WRITTEN)
        and all(hop.gateway and not weight for hop, _, weight in paths)
        and (family == socket.AF_INET6 or hops == sorted(hops))
    )
    return Route(
        netlink.number(values.get(RTA_TABLE, b"")) or table,
        netlink.number(values.get(RTA_PRIORITY, b"")),
        tuple(sorted(hops)),
        values.get(_RTA_PREFSRC),
        protocol,
        kind,
        is_plain,
        is_selective,
        _RTA_NH_ID in values,
        tuple(hop for hop, flags, _ in paths if flags & RTNH_F_DEAD),
    )


def _paths(multipath: bytes) -> Iterator[tuple[NextHop, int, int]]:
    """Each with its flags, and its weight less one."""
    while multipath:
        length, flags, weight, interface = _NEXT_HOP.unpack_from(multipath)
        values = dict(netlink.attributes(multipath[:length], _NEXT_HOP.size))
        yield NextHop(interface, _gateway(values)), flags, weight
        multipath = multipath[(length + 3) & ~3 :]


def _gateway(values: Mapping[int, bytes]) -> Address:
    return values[_RTA_VIA][2:] if _RTA_VIA in values else values.get(_RTA_GATEWAY, b"")


@lru_cache(maxsize=256)
def _dump_request(family: int, protocol: int, table: int, kind: int) -> bytes:
    attributes = [("RTA_TABLE", table)] if table else []
    return netlink.encode(rtmsg, family=family, proto=protocol, type=kind, attrs=attributes)


def stream(
    commands: Netlink,
    protocol: int | None,
    table: int = 0,
    kind: int = 0,
    families: Iterable[int] = _FAMILIES.values(),
) -> Iterator[bytes]:
    """The kernel does the selecting, and does not even look at other tables. 0 stands for any."""
    for family in families:
        request = _dump_request(family, protocol or 0, table, kind)
        for _, _, body in commands.stream(rtnl.RTM_GETROUTE, request):
            # A kernel without IPv6 answers with every family, and an old one with every protocol.
            if body[0] == family and protocol in (None, body[PROTOCOL_AT]):
                yield body


def look_up(commands: Netlink, address: Address) -> tuple[Prefix, Route] | netlink.Refusal:
    """The route that a packet would take. One that rejects it gives only the error."""
    head = bytes([_FAMILIES[len(address)], 8 * len(address)]).ljust(FIXED_PART - _FLAGS.size, b"\0")
    flags = _FIB_MATCH | _LOOKUP_TABLE * (len(address) == 4)
    request = head + _FLAGS.pack(flags) + netlink.attribute(_RTA_DST, address)
    answer = commands.ask(rtnl.RTM_GETROUTE, request)
    return answer if isinstance(answer, netlink.Refusal) else parse(answer)


def dump(
    commands: Netlink, protocol: int | None = PROTOCOL, table: int = 0
) -> list[tuple[Prefix, Route]]:
    """The routes of one protocol or of all, in one table or in all."""
    return list(map(parse, stream(commands, protocol, table)))
