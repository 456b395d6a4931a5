"""The transit filter in nftables.

    meta iif @interfaces drop
    meta iif . ether saddr @neighbors drop

Its table belongs to the daemon and ends with it. What a successor must know is kept in a second
table, which outlives the daemon and holds no rule.
"""

import struct
import sys
from collections.abc import Iterable, Mapping
from math import ceil
from typing import Final

from routed.linux.netlink import Request
from routed.linux.nft import nft_messages as nft
from routed.protocol.events import Source

TABLE: Final = "routed_filter"
NEIGHBORS: Final = "neighbors"
INTERFACES: Final = "interfaces"

_TABLE: Final = nft.Table(nft.INET, TABLE)
_MEMORY: Final = nft.Table(nft.INET, "routed_restart")
_REMEMBERED: Final = struct.Struct("=I6sxxI")  # interface, address, second of the monotonic clock
_NO_ADDRESS: Final = bytes(6)


def create() -> list[Request]:
    return [
        _TABLE.add_owned(),
        _TABLE.add_set(NEIGHBORS, nft.ON_INTERFACE),
        _TABLE.add_set(INTERFACES, nft.IFACE_INDEX),
        _TABLE.add_hook("forward", nft.FORWARD, priority=0),
        _TABLE.add_rule(
            "forward", nft.meta(nft.INTERFACE), nft.is_in(INTERFACES), nft.verdict(nft.DROP)
        ),
        _TABLE.add_rule(
            "forward",
            *nft.IS_ETHERNET,
            *nft.on_interface(nft.SOURCE),
            nft.is_in(NEIGHBORS),
            nft.verdict(nft.DROP),
        ),
    ]


def block(before: frozenset[Source], after: frozenset[Source]) -> list[Request]:
    changes: list[Request] = []
    for name, keys in _keys(before - after).items():
        changes += _TABLE.delete_elements(name, keys)
    for name, keys in _keys(after - before).items():
        changes += _TABLE.add_elements(name, dict.fromkeys(keys, b""))
    return changes


def _keys(sources: Iterable[Source]) -> dict[str, list[bytes]]:
    """By set."""
    keys: dict[str, list[bytes]] = {}
    for interface, address in sources:
        if address:
            keys.setdefault(NEIGHBORS, []).append(nft.ON_INTERFACE_KEY.pack(interface, address))
        else:
            keys.setdefault(INTERFACES, []).append(interface.to_bytes(4, sys.byteorder))
    return keys


def remember(sources: Mapping[Source, float]) -> list[Request]:
    changes = [_MEMORY.add(), _MEMORY.delete()]
    if sources:
        key_type = nft.MARK.followed_by(nft.ETHER_ADDR).followed_by(nft.MARK)
        keys = (_REMEMBERED.pack(*source, ceil(until)) for source, until in sources.items())
        changes += _MEMORY.add(), _MEMORY.add_set(NEIGHBORS, key_type)
        changes += _MEMORY.add_elements(NEIGHBORS, dict.fromkeys(keys, b""))
    return changes


def read_remembered(nftables: nft.NftSocket) -> dict[Source, float]:
    keys = (key for key in nftables.keys(_MEMORY, NEIGHBORS) if len(key) == _REMEMBERED.size)
    return {
        Source(interface, b"" if address == _NO_ADDRESS else address): until
        for interface, address, until in map(_REMEMBERED.unpack, keys)
    }
