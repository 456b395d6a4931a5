"""The netlink requests that build a network."""

import socket
from dataclasses import dataclass
from typing import Any, Final, TypeAlias

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.nsidmsg import nsidmsg

from routed.errors import UserError
from routed.lab.namespaces import Namespace
from routed.linux.netlink import Netlink, encode
from routed.protocol.prefix import Address

LOOPBACK: Final = 1
_NEW: Final = NLM_F_CREATE | NLM_F_EXCL

Request: TypeAlias = tuple[int, int, bytes]


@dataclass
class Plug:
    """One end of a veth pair."""

    namespace: Namespace
    index: int
    name: str
    hardware_address: str | None = None


def carry_out(commands: Netlink, *requests: Request) -> None:
    for refusal in commands.request(requests).values():
        raise UserError(f"the kernel refuses to build the lab's network: {refusal.text}")


def _describe(plug: Plug) -> dict[str, Any]:
    attributes: list[tuple[str, Any]] = [
        ("IFLA_IFNAME", plug.name),
        ("IFLA_NET_NS_FD", plug.namespace.descriptor),
        ("IFLA_NUM_TX_QUEUES", 1),
        ("IFLA_NUM_RX_QUEUES", 1),
    ]
    if plug.hardware_address:
        attributes.append(("IFLA_ADDRESS", plug.hardware_address))
    return {"index": plug.index, "attrs": attributes}


def add_veth(one: Plug, other: Plug) -> Request:
    fields, peer = _describe(one), {"attrs": [("VETH_INFO_PEER", _describe(other))]}
    kind = {"attrs": [("IFLA_INFO_KIND", "veth"), ("IFLA_INFO_DATA", peer)]}
    fields["attrs"].append(("IFLA_LINKINFO", kind))
    return rtnl.RTM_NEWLINK, _NEW, encode(ifinfmsg, **fields)


def add_bridge(index: int, name: str) -> Request:
    options = {"attrs": [("IFLA_BR_MCAST_SNOOPING", 0)]}
    kind = {"attrs": [("IFLA_INFO_KIND", "bridge"), ("IFLA_INFO_DATA", options)]}
    attributes = [("IFLA_IFNAME", name), ("IFLA_LINKINFO", kind)]
    body = encode(ifinfmsg, index=index, flags=IFF_UP, change=IFF_UP, attrs=attributes)
    return rtnl.RTM_NEWLINK, _NEW, body


def set_link(index: int, up: bool, bridge: int | None = None) -> Request:
    attributes = [("IFLA_MASTER", bridge)] if bridge else []
    body = encode(ifinfmsg, index=index, flags=IFF_UP * up, change=IFF_UP, attrs=attributes)
    return rtnl.RTM_SETLINK, 0, body


def add_address(index: int, address: Address, length: int, peer: Address | None = None) -> Request:
    family = socket.AF_INET if len(address) == 4 else socket.AF_INET6
    ends = ("IFA_LOCAL", address), ("IFA_ADDRESS", peer)
    attributes = [(name, socket.inet_ntop(family, end)) for name, end in ends if end]
    body = encode(ifaddrmsg, family=family, index=index, prefixlen=length, attrs=attributes)
    return rtnl.RTM_NEWADDR, _NEW, body


def number_namespace(namespace: Namespace, number: int) -> Request:
    """The kernel forwards a namespace's events to another that has a number for it."""
    attributes = [("NETNSA_FD", namespace.descriptor), ("NETNSA_NSID", number)]
    return rtnl.RTM_NEWNSID, 0, encode(nsidmsg, attrs=attributes)
