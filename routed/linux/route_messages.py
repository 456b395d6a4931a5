"""Routes to and from netlink messages.

pyroute2 takes some 100 µs for a message, but most routes differ in their destination alone. So it
handles each distinct remainder once, and the destination is spliced in or out as bytes.
"""

import socket
from functools import lru_cache
from typing import Any, Final, NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_ONLINK, rtmsg

from routed.linux import netlink
from routed.linux.netlink import ATTRIBUTE, Netlink
from routed.protocol.events import Hops, NextHop
from routed.protocol.prefix import Address, Prefix

PROTOCOL: Final = 201
GUARD_METRIC: Final = 2**31 - 1

UNICAST: Final[int] = rtnl.rt_type["unicast"]
UNREACHABLE: Final[int] = rtnl.rt_type["unreachable"]
_FIXED_PART: Final = 12  # the size of struct rtmsg
_RTA_DST: Final = 1
_FAMILIES: Final = {4: socket.AF_INET, 16: socket.AF_INET6}


class Route(NamedTuple):
    """All of a route but its destination."""

    table: int
    metric: int
    hops: Hops = ()
    source: Address | None = None
    protocol: int = PROTOCOL
    kind: int = UNICAST


def to_add(prefix: Prefix, route: Route) -> bytes:
    return _with_destination(_addition(len(prefix) - 1, route), prefix)


def to_delete(prefix: Prefix, table: int, metric: int) -> bytes:
    return _with_destination(_deletion(len(prefix) - 1, table, metric), prefix)


def _with_destination(body: bytes, prefix: Prefix) -> bytes:
    attribute = ATTRIBUTE.pack(ATTRIBUTE.size + len(prefix) - 1, _RTA_DST)
    return b"".join((body[:1], prefix[-1:], body[2:], attribute, prefix[:-1]))


@lru_cache(maxsize=4096)
def _addition(size: int, route: Route) -> bytes:
    attributes: list[tuple[str, Any]] = [("RTA_TABLE", route.table), ("RTA_PRIORITY", route.metric)]
    if route.source and route.hops:
        attributes.append(("RTA_PREFSRC", socket.inet_ntop(_FAMILIES[size], route.source)))
    hops = [_hop_fields(size, hop) for hop in route.hops]
    flags = 0
    if len(hops) == 1:
        flags = hops[0]["flags"]
        attributes += [("RTA_OIF", hops[0]["oif"]), *hops[0]["attrs"]]
    elif hops:
        attributes.append(("RTA_MULTIPATH", hops))
    return netlink.encode(
        rtmsg,
        family=_FAMILIES[size],
        proto=route.protocol,
        type=route.kind if hops else UNREACHABLE,
        flags=flags,
        attrs=attributes,
    )


def _hop_fields(size: int, hop: NextHop) -> dict[str, Any]:
    family = _FAMILIES[len(hop.gateway)]
    address = socket.inet_ntop(family, hop.gateway)
    gateway: tuple[str, object] = ("RTA_GATEWAY", address)
    if len(hop.gateway) != size:
        gateway = ("RTA_VIA", {"family": family, "addr": address})
    # The neighbour was heard on this link, whatever the host's other routes say of its address.
    flags = RTNH_F_ONLINK if family == socket.AF_INET else 0
    return {"flags": flags, "hops": 0, "oif": hop.interface, "attrs": [gateway]}


@lru_cache(maxsize=64)
def _deletion(size: int, table: int, metric: int) -> bytes:
    """Naming the protocol keeps the kernel from deleting a route of another owner."""
    attributes = [("RTA_TABLE", table), ("RTA_PRIORITY", metric)]
    return netlink.encode(rtmsg, family=_FAMILIES[size], proto=PROTOCOL, attrs=attributes)


def parse(body: bytes) -> tuple[Prefix, Route]:
    if span := netlink.find_attribute(body, _FIXED_PART, _RTA_DST):
        start, end = span
        address, rest = body[start + ATTRIBUTE.size : end], body[2:start] + body[end:]
    else:
        address, rest = bytes(4 if body[0] == socket.AF_INET else 16), body[2:]
    return address + body[1:2], _parse_rest(body[0], rest)


@lru_cache(maxsize=4096)
def _parse_rest(family: int, rest: bytes) -> Route:
    fields = netlink.decode(rtmsg, bytes([family, 0]) + rest)
    multipath = fields.get_attr("RTA_MULTIPATH")
    if fields["type"] != UNICAST:
        hops = []
    elif multipath:
        hops = [NextHop(hop["oif"], _gateway(family, hop)) for hop in multipath]
    else:
        hops = [NextHop(fields.get_attr("RTA_OIF") or 0, _gateway(family, fields))]
    source = fields.get_attr("RTA_PREFSRC")
    return Route(
        fields.get_attr("RTA_TABLE") or fields["table"],
        fields.get_attr("RTA_PRIORITY") or 0,
        tuple(sorted(hops)),
        socket.inet_pton(family, source) if source else None,
        fields["proto"],
        fields["type"],
    )


def _gateway(family: int, fields: Any) -> Address:
    if via := fields.get_attr("RTA_VIA"):
        return socket.inet_pton(via["family"], via["addr"])
    gateway = fields.get_attr("RTA_GATEWAY")
    return socket.inet_pton(family, gateway) if gateway else b""


def dump(commands: Netlink, protocol: int | None = PROTOCOL) -> list[tuple[Prefix, Route]]:
    """The routes of one protocol, or of all, in every table."""
    routes = []
    for family in _FAMILIES.values():
        request = netlink.encode(rtmsg, family=family, proto=protocol or 0)
        for message in commands.dump(rtnl.RTM_GETROUTE, request):
            # A kernel without IPv6 answers with every family, and an old one with every protocol.
            if message.body[0] == family and protocol in (None, message.body[5]):
                routes.append(parse(message.body))
    return routes
