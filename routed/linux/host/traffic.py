"""The kernel's own counts of packets. It keeps them anyway, so only reading them costs."""

import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

from routed.linux import netlink
from routed.linux.netlink import Netlink

_GET_STATISTICS: Final = 94  # RTM_GETSTATS
_HEADER: Final = struct.Struct("=BxxxII")  # family, index, and a mask of the wanted attributes
_LINK_64: Final = 1  # the attribute, and its bit in the mask
_COUNTS: Final = struct.Struct("=8Q")
_NET: Final = Path("/proc/self/net")


class LinkTraffic(NamedTuple):
    """In the order of rtnl_link_stats64."""

    packets_in: int
    packets_out: int
    bytes_in: int
    bytes_out: int
    errors_in: int
    errors_out: int
    dropped_in: int
    dropped_out: int


def of_link(commands: Netlink, index: int) -> LinkTraffic | None:
    """None if it is gone."""
    answer = commands.get(_GET_STATISTICS, _HEADER.pack(socket.AF_UNSPEC, index, _LINK_64))
    counts = netlink.attribute_value(answer or b"", _HEADER.size, _LINK_64)
    return LinkTraffic(*_COUNTS.unpack_from(counts)) if counts else None


def without_route() -> dict[tuple[str, str], int]:
    """Packets dropped for want of a route, by family and by whether they were the host's own."""
    counts = _read_columns("snmp") | _read_columns("netstat")
    for name, value in map(str.split, _lines("snmp6")):
        counts[name] = value
    names = {
        ("ipv4", "received"): "IpExt:InNoRoutes",
        ("ipv4", "local"): "Ip:OutNoRoutes",
        ("ipv6", "received"): "Ip6InNoRoutes",
        ("ipv6", "local"): "Ip6OutNoRoutes",
    }
    return {key: int(counts[name]) for key, name in names.items() if name in counts}


def _read_columns(file: str) -> dict[str, str]:
    """Each line of names is followed by one of values."""
    rows = [line.split() for line in _lines(file) if line.startswith("Ip")]
    return {
        names[0] + name: value
        for names, values in zip(rows[::2], rows[1::2], strict=False)
        for name, value in zip(names, values, strict=False)
    }


def _lines(file: str) -> list[str]:
    with suppress(OSError):  # as on a host without IPv6
        return (_NET / file).read_text().splitlines()
    return []
