"""Label switching in nftables: a few fixed rules, and an element per label.

    KEY @ends meta pkttype set host goto probes
    ip ttl > 1 counter fwd ip to KEY map @ipv4_gateways device KEY map @interfaces
    ip6 hoplimit > 1 counter fwd ip6 to KEY map @ipv6_gateways device KEY map @interfaces
    ether daddr ..:ff goto probes

KEY is `meta iif . ether daddr`. The chain `probes` drops the packets that are addressed to a
label's gateway, and adds the numbers that they hold to a set. So no daemon wakes up for a probe.
It counts the other packets, which have come off a bypass.

`fwd ... to` sends a packet to a gateway, whose permanent neighbour entry holds the next label. So
no rule rewrites a packet, which a user namespace forbids, and each hop lowers the hop limit.
Older kernels would lower it past 0 to 255, with which the packet would pass for a neighbour's.

The table has the `owner` flag. No other program can change or flush it.
"""

import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple, TypeAlias

from routed.linux.netlink import Request
from routed.linux.nft import nft_messages as nft
from routed.protocol import labels
from routed.protocol.labels import OnLink

TABLE: Final = "routed_bypass"
ENDS: Final = "ends"
INTERFACES: Final = "interfaces"
IPV4_GATEWAYS: Final = "ipv4_gateways"
IPV6_GATEWAYS: Final = "ipv6_gateways"
PROBES: Final = "probes"  # a chain and a set

_TABLE: Final = nft.Table(nft.NETDEV, TABLE)
_CHAIN: Final = "labels"
_PRIORITY: Final = 100  # after the host's own ingress filters
_LABELS_AT_ONCE: Final = 400  # without root, a transaction must fit in the default socket buffer
_MOST_PROBES: Final = 65535
_PROBES_STAY: Final = 60  # seconds
_UDP_HEADER: Final = 8

Incoming: TypeAlias = Mapping[OnLink, int | None]


class _Family(NamedTuple):
    number: int
    ether_type: int
    header_size: int
    hop_limit_at: int
    gateways: str

    @property
    def matches(self) -> tuple[nft.Fields, nft.Fields]:
        return nft.meta(nft.PROTOCOL), nft.equals(self.ether_type.to_bytes(2))


_IPV4: Final = _Family(nft.IPV4, 0x0800, 20, 8, IPV4_GATEWAYS)
_IPV6: Final = _Family(nft.IPV6, 0x86DD, 40, 7, IPV6_GATEWAYS)


def create() -> list[Request]:
    ipv4_gateway, ipv6_gateway = (labels.gateway(0, size) for size in (4, 16))
    is_of_a_link = nft.frame(nft.DESTINATION + 5, 1), nft.equals(bytes([labels.LINK_MARK]))
    to_probes = nft.verdict(nft.GOTO, PROBES)
    key = nft.on_interface(nft.DESTINATION)
    for_this_host = nft.set_meta(nft.PACKET_TYPE, bytes([socket.PACKET_HOST]))
    return [
        _TABLE.add_owned(),
        _TABLE.add_set(ENDS, nft.ON_INTERFACE),
        _TABLE.add_set(INTERFACES, nft.ON_INTERFACE, nft.IFACE_INDEX),
        _TABLE.add_set(IPV4_GATEWAYS, nft.ON_INTERFACE, nft.IPV4_ADDR),
        _TABLE.add_set(IPV6_GATEWAYS, nft.ON_INTERFACE, nft.IPV6_ADDR),
        _TABLE.add_dynamic_set(PROBES, nft.MARK, _MOST_PROBES, _PROBES_STAY),
        _TABLE.add_chain(PROBES),
        _probe_rule(_IPV4, nft.packet(16, 1), nft.exceeds(bytes([ipv4_gateway[0] - 1]))),
        _probe_rule(_IPV6, nft.packet(24, 12), nft.equals(ipv6_gateway[:12])),
        _TABLE.add_rule(PROBES, nft.COUNT),
        _TABLE.add_chain(_CHAIN),
        _TABLE.add_rule(_CHAIN, *nft.IS_ETHERNET, *key, nft.is_in(ENDS), *for_this_host, to_probes),
        _forwarding_rule(_IPV4),
        _forwarding_rule(_IPV6),
        _TABLE.add_rule(_CHAIN, *is_of_a_link, to_probes),
    ]


def _probe_rule(family: _Family, *is_to_a_gateway: nft.Fields) -> Request:
    note = nft.packet(family.header_size + _UDP_HEADER, nft.MARK.size), nft.add_to(PROBES)
    return _TABLE.add_rule(PROBES, *family.matches, *is_to_a_gateway, *note, nft.verdict(nft.DROP))


def _forwarding_rule(family: _Family) -> Request:
    return _TABLE.add_rule(
        _CHAIN,
        *family.matches,
        nft.packet(family.hop_limit_at, 1),
        nft.exceeds(bytes([1])),
        *nft.IS_ETHERNET,
        *nft.on_interface(nft.DESTINATION, register=1),
        nft.mapped_by(INTERFACES, register=1),
        *nft.on_interface(nft.DESTINATION, register=2),
        nft.mapped_by(family.gateways, register=2),
        nft.COUNT,
        nft.forward(family.number),
    )


def add_hook(chain: str, interface: str) -> list[Request]:
    is_labelled = nft.frame(nft.DESTINATION, len(labels.MARK)), nft.equals(labels.MARK)
    return [
        _TABLE.add_hook(chain, nft.INGRESS, _PRIORITY, interface),
        _TABLE.add_rule(chain, *is_labelled, nft.verdict(nft.GOTO, _CHAIN)),
    ]


def delete_hook(chain: str) -> list[Request]:
    return _TABLE.delete_chain(chain)


def arrived_probes(nftables: nft.NftSocket, numbers: Sequence[int]) -> set[int]:
    """Those of the numbers that probes have brought."""
    absent = nftables.request([_TABLE.get_element(PROBES, n.to_bytes(4)) for n in numbers])
    return {number for position, number in enumerate(numbers) if position not in absent}


def traffic(nftables: nft.NftSocket) -> dict[str, tuple[int, int]]:
    """Packets and bytes, by this router's place on their bypass."""
    return {"transit": nftables.counted(_TABLE, _CHAIN), "end": nftables.counted(_TABLE, PROBES)}


def update(
    frames: Sequence[OnLink], installed: Incoming, wanted: Incoming
) -> Iterator[list[Request]]:
    """The transactions for those labels. A rule that is replaced is never missing."""
    for at in range(0, len(frames), _LABELS_AT_ONCE):
        batch, changes = frames[at : at + _LABELS_AT_ONCE], list[Request]()
        for name, elements in _elements(batch, installed).items():
            changes += _TABLE.delete_elements(name, list(elements))
        for name, elements in _elements(batch, wanted).items():
            changes += _TABLE.add_elements(name, elements)
        yield changes


def _elements(frames: Sequence[OnLink], rules: Incoming) -> dict[str, dict[bytes, bytes]]:
    """By set."""
    sets: dict[str, dict[bytes, bytes]] = {}
    for frame in frames:
        if frame in rules:
            key = nft.ON_INTERFACE_KEY.pack(frame.interface, labels.hardware_address(frame.label))
            for name, value in _values(frame, rules[frame]):
                sets.setdefault(name, {})[key] = value
    return sets


def _values(frame: OnLink, onward: int | None) -> list[tuple[str, bytes]]:
    if onward is None:
        return [(ENDS, b"")]
    return [
        (INTERFACES, onward.to_bytes(4, sys.byteorder)),
        (IPV4_GATEWAYS, labels.gateway(frame.label - 1, 4)),
        (IPV6_GATEWAYS, labels.gateway(frame.label - 1, 16)),
    ]
