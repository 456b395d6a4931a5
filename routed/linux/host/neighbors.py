"""The kernel's neighbour tables: the entries that labels need, and those of failed links.

A permanent entry binds a label's gateway address to its hardware address. An entry of the bridge
family makes a label a secondary address of an interface, whose filter would drop it otherwise.
"""

import socket
import struct
from collections.abc import Collection, Container, Iterable, Iterator
from typing import Final, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.ndmsg import (
    NTF_SELF,
    NUD_DELAY,
    NUD_FAILED,
    NUD_INCOMPLETE,
    NUD_PERMANENT,
    NUD_PROBE,
    NUD_REACHABLE,
    NUD_STALE,
)

from routed.linux import netlink
from routed.linux import socket_filter as bpf
from routed.linux.listener import LOAD_SENDER, if_type
from routed.linux.netlink import Netlink, Refusal
from routed.protocol import labels
from routed.protocol.events import NextHop
from routed.protocol.labels import Label

GATEWAY_SIZES: Final[dict[int, int]] = {socket.AF_INET: 4, socket.AF_INET6: 16}
SECONDARY: Final = socket.AF_BRIDGE
EVENTS: Final = rtnl.RTMGRP_NEIGH, (rtnl.RTM_NEWNEIGH, rtnl.RTM_DELNEIGH)  # the group and types

MESSAGE: Final = struct.Struct("=BxxxiHBx")  # family, interface, state, flags
_STATE_AT: Final = netlink.HEADER.size + 8
NDA_DST: Final = 1
NDA_LLADDR: Final = 2
RESOLVED: Final = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE
_FIRST_VALUE: Final = netlink.HEADER.size + MESSAGE.size + netlink.ATTRIBUTE.size  # NDA_DST's


class LabelEntry(NamedTuple):
    family: int
    interface: int
    label: Label


def add(commands: Netlink, entries: Collection[LabelEntry]) -> dict[LabelEntry, Refusal]:
    """Return those that the kernel has refused."""
    flags = NLM_F_CREATE | NLM_F_REPLACE
    refusals = commands.request([(rtnl.RTM_NEWNEIGH, flags, _encode(e)) for e in entries])
    return {entry: refusals[at] for at, entry in enumerate(entries) if at in refusals}


def remove(commands: Netlink, entries: Iterable[LabelEntry]) -> None:
    commands.request([(rtnl.RTM_DELNEIGH, 0, _encode(entry)) for entry in entries])


def _encode(entry: LabelEntry) -> bytes:
    family, interface, label = entry
    body = MESSAGE.pack(family, interface, NUD_PERMANENT, NTF_SELF * (family == SECONDARY))
    if family != SECONDARY:
        gateway = labels.gateway(label, GATEWAY_SIZES[family])
        body += netlink.attribute(NDA_DST, gateway)
    return body + netlink.attribute(NDA_LLADDR, labels.hardware_address(label))


def read(commands: Netlink, families: Iterable[int]) -> Iterator[tuple[LabelEntry, bool]]:
    """Those that the kernel has, and whether each is as it was written."""
    for family in families:
        for _, _, body in commands.stream(rtnl.RTM_GETNEIGH, MESSAGE.pack(family, 0, 0, 0)):
            found, interface, state, _ = MESSAGE.unpack_from(body)
            hardware = netlink.attribute_value(body, MESSAGE.size, NDA_LLADDR)
            is_marked = hardware.startswith(labels.MARK)
            if family == SECONDARY:
                label = labels.of_gateway(hardware[len(labels.MARK) :]) if is_marked else None
            else:
                label = labels.of_gateway(netlink.attribute_value(body, MESSAGE.size, NDA_DST))
            if found == family and label is not None and is_marked and state & NUD_PERMANENT:
                yield (
                    LabelEntry(family, interface, label),
                    hardware == labels.hardware_address(label),
                )


def flush_unresolved(commands: Netlink, interfaces: Container[int]) -> None:
    """Delete the neighbours that the kernel is still trying to resolve on links that have failed.

    Packets wait for them for seconds. TCP does not send again what is still queued on its own host,
    and if the link returns meanwhile, new packets wait for the next attempt, up to a second later.
    """
    requests = []
    for _, _, body in commands.stream(rtnl.RTM_GETNEIGH, bytes(MESSAGE.size)):
        family, interface, state, _ = MESSAGE.unpack_from(body)
        if family in GATEWAY_SIZES and interface in interfaces and state & NUD_INCOMPLETE:
            requests.append((rtnl.RTM_DELNEIGH, 0, body))
    commands.request(requests)


def hosts(commands: Netlink) -> Iterator[NextHop]:
    """All that have answered by ARP or neighbour discovery, or have asked."""
    for _, _, body in commands.stream(rtnl.RTM_GETNEIGH, bytes(MESSAGE.size)):
        family, interface, state, _ = MESSAGE.unpack_from(body)
        if family in GATEWAY_SIZES and state & RESOLVED:
            yield NextHop(interface, netlink.attribute_value(body, MESSAGE.size, NDA_DST))


def vxlan_remotes(commands: Netlink) -> Iterator[tuple[int, bytes]]:
    """The far ends in the forwarding databases, each with its interface."""
    for _, _, body in commands.stream(rtnl.RTM_GETNEIGH, MESSAGE.pack(SECONDARY, 0, 0, 0)):
        if remote := netlink.attribute_value(body, MESSAGE.size, NDA_DST):
            yield MESSAGE.unpack_from(body)[1], remote


def changes_by_others(own_port: int) -> list[bpf.Step]:
    """A filter for the events about the entries of labels' gateways."""
    return [
        LOAD_SENDER,
        (bpf.IF_EQUAL, "drop", 0, bpf.native(own_port)),
        # A deletion makes the entry fail, and then removes it. Only the first names its sender.
        *if_type([rtnl.RTM_NEWNEIGH], "news"),
        (bpf.LOAD_HALF, 0, 0, _STATE_AT),
        (bpf.IF_EQUAL, "drop", 0, bpf.native(NUD_FAILED, 2)),
        "news",
        (bpf.LOAD_BYTE, 0, 0, netlink.HEADER.size),
        (bpf.IF_EQUAL, "IPv4", 0, socket.AF_INET),
        (bpf.IF_EQUAL, 0, "drop", socket.AF_INET6),
        (bpf.LOAD_HALF, 0, 0, _FIRST_VALUE + 10),
        (bpf.IF_EQUAL, "accept", "drop", int.from_bytes(labels.MARK)),
        "IPv4",
        (bpf.LOAD_BYTE, 0, 0, _FIRST_VALUE),
        (bpf.IF_AT_LEAST, "accept", "drop", labels.gateway(0, 4)[0]),
    ]
