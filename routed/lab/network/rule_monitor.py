"""Follows the label rules and the transit filter of a lab router, from its nftables events."""

import sys
from collections.abc import Iterator, Mapping
from typing import Final

from routed.checking.label_switching import Swap
from routed.linux import netlink
from routed.linux.netlink import Message, attribute_value
from routed.linux.nft import filter_rules, label_rules
from routed.protocol import labels

_NFTABLES: Final = 10 << 8  # NFNL_SUBSYS_NFTABLES
_NEW_TABLE: Final = _NFTABLES | 0
_DELETED_TABLE: Final = _NFTABLES | 2
_NEW_ELEMENT: Final = _NFTABLES | 12
_DELETED_ELEMENT: Final = _NFTABLES | 14
_FIXED_PART: Final = 4  # struct nfgenmsg
_TABLE, _SET, _ELEMENTS = 1, 2, 3  # attributes of an event
_KEY, _DATA = 1, 2  # of an element
_VALUE: Final = 1  # of those two


class KernelRules:
    """Those of one router."""

    def __init__(self) -> None:
        self._sets: dict[tuple[str, str], dict[bytes, bytes]] = {}

    def clear(self) -> None:
        self._sets.clear()

    def apply(self, message: Message) -> None:
        table = _text(message.body, _TABLE)
        if message.kind in (_NEW_TABLE, _DELETED_TABLE):
            self._sets = {key: elements for key, elements in self._sets.items() if key[0] != table}
        elif message.kind in (_NEW_ELEMENT, _DELETED_ELEMENT):
            elements = self._sets.setdefault((table, _text(message.body, _SET)), {})
            for key, data in _elements(attribute_value(message.body, _FIXED_PART, _ELEMENTS)):
                if message.kind == _NEW_ELEMENT:
                    elements[key] = data
                else:
                    elements.pop(key, None)

    def labels(self, link_of: Mapping[int, int]) -> dict[Swap, Swap | None]:
        """`link_of` has the link of each interface index."""

        def frame(interface: bytes, gateway: bytes) -> Swap:
            link = link_of.get(int.from_bytes(interface, sys.byteorder), -1)
            return Swap(link, labels.of_gateway(gateway) or 0)

        gateways = self._sets.get((label_rules.TABLE, label_rules.IPV4_GATEWAYS), {})
        rules: dict[bytes, Swap | None] = {
            key: frame(interface, gateways[key])
            for key, interface in self._sets.get(
                (label_rules.TABLE, label_rules.INTERFACES), {}
            ).items()
            if key in gateways
        }
        rules.update(dict.fromkeys(self._sets.get((label_rules.TABLE, label_rules.ENDS), ())))
        # A key is an interface index and a hardware address, which ends in the label's gateway.
        return {frame(key[:4], key[6:10]): onward for key, onward in rules.items()}

    def filtered(self) -> Iterator[tuple[int, bytes]]:
        """Interface indexes, each with a hardware address or without."""
        for name in (filter_rules.NEIGHBORS, filter_rules.INTERFACES):
            for key in self._sets.get((filter_rules.TABLE, name), ()):
                yield int.from_bytes(key[:4], sys.byteorder), key[4:10]


def _text(body: bytes, kind: int) -> str:
    return attribute_value(body, _FIXED_PART, kind).rstrip(b"\0").decode(errors="replace")


def _elements(listed: bytes) -> Iterator[tuple[bytes, bytes]]:
    for _, element in netlink.attributes(listed):
        key, data = (attribute_value(element, 0, part) for part in (_KEY, _DATA))
        yield attribute_value(key, 0, _VALUE), attribute_value(data, 0, _VALUE)
