"""Counters in nftables for the data that crosses a link. Each has a chain of its own.

    ether saddr != NEIGHBOUR accept
    udp dport 6201 accept
    PORT UNREACHABLE, ABOUT PORT 6201: counter accept
    counter

An interface's own counters would not do. They include other senders on a shared segment, and
frames that an ingress filter then drops.
"""

import socket
from collections.abc import Iterator
from typing import Final, NamedTuple

from routed.linux.netlink import Request, attribute_value, attributes
from routed.linux.nft import nft_messages as nft
from routed.protocol.messages import wire

TABLE: Final = "routed_traffic"

_EGRESS, _GET_RULES, _EXPRESSIONS = 1, 7, 4
_FIXED_PART: Final = 4  # of a message, before its attributes
_COUNTER: Final[nft.Fields] = {1: "counter"}
_PRIORITY: Final = 90  # after the host's own filters, and before labelled frames are passed on
_PORT: Final = wire.PORT.to_bytes(2)
_PORT_AT: Final = 2  # in a UDP header
# The protocol, the type and code of the error, and the size of the headers before the quoted UDP's.
_PORT_UNREACHABLE: Final = (
    (socket.IPPROTO_ICMP, b"\3\3", 8 + 20),
    (socket.IPPROTO_ICMPV6, b"\1\4", 8 + 40),
)


class _Table(nft.Table):
    def list_rules(self, chain: str) -> Request:
        return self._message(_GET_RULES, 0, {2: chain})


_TABLE: Final = _Table(nft.NETDEV, TABLE)


class Bytes(NamedTuple):
    data: int = 0
    refusals: int = 0  # of ICMP errors which say that no daemon listens


def create() -> list[Request]:
    return [_TABLE.add_owned()]


def count_arrivals(chain: str, interface: str, sender: bytes) -> list[Request]:
    """Without a sender's hardware address, all that arrives counts."""
    rules: list[tuple[nft.Fields, ...]] = []
    if sender:
        rules.append((nft.frame(nft.SOURCE, 6), _differs(sender)))
    for protocol, error, headers in _PORT_UNREACHABLE:
        about_us = nft.transport(headers + _PORT_AT, 2), nft.equals(_PORT)
        is_error = *nft.carries(protocol), nft.transport(0, 2), nft.equals(error)
        rules.append((*is_error, *about_us, _COUNTER))
    return list(_chain(chain, nft.INGRESS, interface, rules))


def count_departures(chain: str, interface: str) -> list[Request]:
    """All that is put in the interface's queue. The hook is new in Linux 5.16."""
    return list(_chain(chain, _EGRESS, interface, []))


def _differs(value: bytes) -> nft.Fields:
    return {1: "cmp", 2: {1: 1, 2: 1, 3: {1: value}}}


def _chain(
    chain: str, hook: int, interface: str, not_data: list[tuple[nft.Fields, ...]]
) -> Iterator[Request]:
    is_ours = *nft.carries(socket.IPPROTO_UDP), nft.transport(_PORT_AT, 2), nft.equals(_PORT)
    yield _TABLE.add_hook(chain, hook, _PRIORITY, interface)
    for expressions in (*not_data, is_ours):
        yield _TABLE.add_rule(chain, *expressions, nft.verdict(nft.ACCEPT))
    yield _TABLE.add_rule(chain, _COUNTER)


def delete(chain: str) -> list[Request]:
    return _TABLE.delete_chain(chain)


def read(nftables: nft.NftSocket, chain: str) -> Bytes:
    kind, _, request = _TABLE.list_rules(chain)
    counts = [
        int.from_bytes(attribute_value(attribute_value(expression, 0, 2), 0, 1))
        for _, _, rule in nftables.dump(kind, request)
        for _, expression in attributes(attribute_value(rule, _FIXED_PART, _EXPRESSIONS))
        if attribute_value(expression, 0, 1) == b"counter\0"
    ]
    return Bytes(sum(counts[-1:]), sum(counts[:-1]))
