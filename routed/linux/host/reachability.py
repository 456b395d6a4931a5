"""Asks by ARP or neighbour discovery whether a gateway is there. Its kernel answers by itself."""

import socket
from collections.abc import Collection
from typing import Final

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.ndmsg import (
    NTF_USE,
    NUD_NOARP,
    NUD_PERMANENT,
    NUD_PROBE,
    NUD_REACHABLE,
)

from routed.linux import netlink
from routed.linux.host.neighbors import MESSAGE, NDA_DST, RESOLVED
from routed.linux.netlink import Netlink
from routed.protocol.events import NextHop

_CANNOT_ASK: Final = NUD_NOARP | NUD_PERMANENT


def ask(commands: Netlink, gateways: Collection[NextHop]) -> set[NextHop]:
    """Return those that have answered since the last time, or that cannot be asked."""
    states = {}
    for _, _, body in commands.stream(rtnl.RTM_GETNEIGH, bytes(MESSAGE.size)):
        _, interface, state, _ = MESSAGE.unpack_from(body)
        states[NextHop(interface, netlink.attribute_value(body, MESSAGE.size, NDA_DST))] = state
    known = {hop: states.get(hop, 0) for hop in gateways}
    commands.request([_question(*each) for each in known.items() if not each[1] & _CANNOT_ASK])
    return {hop for hop, state in known.items() if state & (NUD_REACHABLE | _CANNOT_ASK)}


def _question(hop: NextHop, state: int) -> netlink.Request:
    """An entry that is being probed keeps its address, so packets do not wait for the answer."""
    family = socket.AF_INET if len(hop.gateway) == 4 else socket.AF_INET6
    state, flags = (NUD_PROBE, 0) if state & RESOLVED else (0, NTF_USE)
    body = MESSAGE.pack(family, hop.interface, state, flags)
    return (
        rtnl.RTM_NEWNEIGH,
        NLM_F_CREATE | NLM_F_REPLACE,
        body + netlink.attribute(NDA_DST, hop.gateway),
    )
