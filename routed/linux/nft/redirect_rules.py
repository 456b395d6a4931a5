"""Keeps the kernel from sending ICMP redirects. IPv6 has no sysctl for that.

    oif @interfaces icmp type redirect drop
    oif @interfaces icmpv6 type nd-redirect drop

The table has no owner, since it must also hold while the daemon restarts.
"""

import socket
import sys
from collections.abc import Collection
from typing import Final

from routed.linux.netlink import Request, number
from routed.linux.nft import nft_messages as nft

_TABLE: Final = nft.Table(nft.INET, "routed_redirects")
_INTERFACES: Final = "interfaces"
_REDIRECTS: Final = {socket.IPPROTO_ICMP: 5, socket.IPPROTO_ICMPV6: 137}


def suppress_on(interfaces: Collection[int]) -> list[Request]:
    changes = [_TABLE.add(), _TABLE.delete()]
    if interfaces:
        changes += _TABLE.add(), _TABLE.add_set(_INTERFACES, nft.IFACE_INDEX)
        keys = (index.to_bytes(4, sys.byteorder) for index in interfaces)
        changes += _TABLE.add_elements(_INTERFACES, dict.fromkeys(keys, b""))
        changes.append(_TABLE.add_hook("output", nft.OUTPUT, priority=0))
        for protocol, kind in _REDIRECTS.items():
            is_redirect = *nft.carries(protocol), nft.transport(0, 1), nft.equals(bytes([kind]))
            is_ours = nft.meta(nft.OUTGOING), nft.is_in(_INTERFACES)
            changes.append(_TABLE.add_rule("output", *is_redirect, *is_ours, nft.verdict(nft.DROP)))
    return changes


def suppressed(nftables: nft.NftSocket) -> set[int]:
    return set(map(number, nftables.keys(_TABLE, _INTERFACES)))
