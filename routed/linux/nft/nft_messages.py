"""Tables of nftables as netlink messages, for those whose rules are fixed and whose sets change.

libnftables reads the ruleset back before each change, which takes longer than the change itself.
Nor does it give out its socket, which alone may change a table with the `owner` flag. The numbers
of the attributes are those of linux/netfilter/nf_tables.h, and `nft --debug=netlink` shows the
expressions of a rule.
"""

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Final, NamedTuple, TypeAlias

from pyroute2.netlink import NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL

from routed.linux import netlink
from routed.linux.netlink import Request, attribute, attribute_value
from routed.linux.nft.nft_program import owned_tables_persist
from routed.linux.nft.nftables import NetfilterSocket, NftablesAbsent, NftablesError

Fields: TypeAlias = Mapping[int, "int | str | bytes | Fields | list[Fields]"]  # by attribute

INET, IPV4, NETDEV, IPV6 = 1, 2, 5, 10  # families
INGRESS, FORWARD, OUTPUT = 0, 2, 3  # hooks
DROP, ACCEPT, GOTO = 0, 1, -4  # verdicts
# What `meta` knows of a packet.
PROTOCOL, INTERFACE, OUTGOING, _HARDWARE, _TRANSPORT, PACKET_TYPE = 1, 4, 5, 8, 16, 19
DESTINATION, SOURCE = 0, 6  # where a frame has these addresses

_SUBSYSTEM: Final = 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_NEW_TABLE, _DELETE_TABLE, _NEW_CHAIN, _DELETE_CHAIN, _NEW_RULE, _DELETE_RULE = 0, 2, 3, 5, 6, 8
_NEW_SET, _NEW_ELEMENTS, _GET_ELEMENTS, _DELETE_ELEMENTS, _GET_GENERATION = 9, 12, 13, 14, 16
_GET_TABLES, _GET_RULES = 1, 7
_DORMANT, _OWNER, _PERSIST = 1, 2, 4  # flags of a table
_IS_MAP, _ETHERNET = 8, 1
_FILLED_BY_RULES: Final = 0x30  # and its elements time out
_NESTED: Final = 0x8000
_FAMILY: Final = struct.Struct("!BxH")  # and the subsystem, in the messages around a batch
_ELEMENTS_IN_A_MESSAGE: Final = 1000  # an attribute's length has 16 bits


class Type(NamedTuple):
    """Of keys or values. Only `nft` needs the number and the byte order, to list them."""

    number: int
    size: int
    byte_order: int = 0

    def followed_by(self, other: "Type") -> "Type":
        return Type(self.number << 6 | other.number, self.size + other.size + -other.size % 4)


IFACE_INDEX, MARK, ETHER_ADDR = Type(20, 4, 1), Type(19, 4, 1), Type(9, 6, 2)
IPV4_ADDR, IPV6_ADDR = Type(7, 4, 2), Type(8, 16, 2)
ON_INTERFACE: Final = IFACE_INDEX.followed_by(ETHER_ADDR)
ON_INTERFACE_KEY: Final = struct.Struct("=I6sxx")


def meta(key: int, register: int = 1) -> Fields:
    return {1: "meta", 2: {1: register, 2: key}}


def frame(offset: int, size: int, register: int = 1) -> Fields:
    return {1: "payload", 2: {1: register, 2: 0, 3: offset, 4: size}}


def packet(offset: int, size: int) -> Fields:
    """The offset counts from the IP header."""
    return {1: "payload", 2: {1: 1, 2: 1, 3: offset, 4: size}}


def transport(offset: int, size: int) -> Fields:
    return {1: "payload", 2: {1: 1, 2: 2, 3: offset, 4: size}}


def carries(protocol: int) -> tuple[Fields, Fields]:
    return meta(_TRANSPORT), equals(bytes([protocol]))


def equals(value: bytes) -> Fields:
    return {1: "cmp", 2: {1: 1, 2: 0, 3: {1: value}}}


def exceeds(value: bytes) -> Fields:
    return {1: "cmp", 2: {1: 1, 2: 4, 3: {1: value}}}


IS_ETHERNET: Final = meta(_HARDWARE), equals(_ETHERNET.to_bytes(2, sys.byteorder))


def on_interface(address_at: int, register: int = 1) -> tuple[Fields, Fields]:
    """Load a key of the type `ON_INTERFACE`. From 8 on, the registers are addressed by words."""
    return meta(INTERFACE, register), frame(address_at, 6, 4 * register + 5)


def is_in(name: str) -> Fields:
    return {1: "lookup", 2: {1: name, 2: 1}}


def add_to(name: str) -> Fields:
    return {1: "dynset", 2: {1: name, 3: 0, 4: 1}}


def mapped_by(name: str, register: int) -> Fields:
    return {1: "lookup", 2: {1: name, 2: register, 3: register}}


COUNT: Final[Fields] = {1: "counter"}


def set_meta(key: int, value: bytes) -> tuple[Fields, Fields]:
    return {1: "immediate", 2: {1: 1, 2: {1: value}}}, {1: "meta", 2: {2: key, 3: 1}}


def forward(family: int) -> Fields:
    """To the interface in register 1, and the gateway in register 2."""
    return {1: "fwd", 2: {1: 1, 2: 2, 3: family}}


def verdict(code: int, chain: str | None = None) -> Fields:
    decision: Fields = {1: code, 2: chain} if chain else {1: code}
    return {1: "immediate", 2: {1: 0, 2: {2: decision}}}


def _encode(fields: Fields) -> bytes:
    encoded = b""
    for kind, value in fields.items():
        if isinstance(value, int):
            encoded += attribute(kind, value.to_bytes(4, signed=True))
        elif isinstance(value, str | bytes):
            encoded += attribute(kind, f"{value}\0".encode() if isinstance(value, str) else value)
        elif isinstance(value, list):
            encoded += attribute(kind | _NESTED, b"".join(_encode({1: item}) for item in value))
        else:
            encoded += attribute(kind | _NESTED, _encode(value))
    return encoded


def _element(key: bytes, value: bytes) -> bytes:
    data = attribute(2 | _NESTED, attribute(1, value)) if value else b""
    return attribute(1 | _NESTED, attribute(1 | _NESTED, attribute(1, key)) + data)


class Table:
    """Makes the messages about one table."""

    def __init__(self, family: int, name: str) -> None:
        self._head = _FAMILY.pack(family, 0) + _encode({1: name})

    def _message(self, kind: int, flags: int, fields: Fields) -> Request:
        return _SUBSYSTEM << 8 | kind, flags, self._head + _encode(fields)

    def add(self) -> Request:
        return self._message(_NEW_TABLE, 0, {})

    def add_owned(self) -> Request:
        """No other socket can change it. It ends with this one, unless it has to persist."""
        return self._message(
            _NEW_TABLE, NLM_F_EXCL, {2: _OWNER | _PERSIST * owned_tables_persist()}
        )

    def delete(self) -> Request:
        return self._message(_DELETE_TABLE, 0, {})

    def add_set(self, name: str, keys: Type, values: Type | None = None) -> Request:
        orders = struct.pack("=BBIBBI", 0, 4, keys.byte_order, 1, 4, (values or keys).byte_order)
        fields: Fields = {2: name, 4: keys.number, 5: keys.size, 10: 0, 13: orders}
        if values:
            fields = {**fields, 3: _IS_MAP, 6: values.number, 7: values.size}
        return self._message(_NEW_SET, NLM_F_CREATE, fields)

    def add_dynamic_set(self, name: str, keys: Type, size: int, seconds: int) -> Request:
        """Rules add its elements, and the kernel removes each after that time."""
        life = seconds * 1000
        fields: Fields = {2: name, 3: _FILLED_BY_RULES, 4: keys.number, 5: keys.size, 10: 0}
        limits: Fields = {9: {1: size}, 11: life.to_bytes(8), 12: life}
        return self._message(_NEW_SET, NLM_F_CREATE, {**fields, **limits})

    def add_chain(self, name: str) -> Request:
        return self._message(_NEW_CHAIN, NLM_F_CREATE, {3: name})

    def add_hook(self, name: str, hook: int, priority: int, device: str | None = None) -> Request:
        place: Fields = {1: hook, 2: priority, 3: device} if device else {1: hook, 2: priority}
        return self._message(_NEW_CHAIN, NLM_F_CREATE, {3: name, 4: place, 5: ACCEPT, 7: "filter"})

    def delete_chain(self, name: str) -> list[Request]:
        rules = self._message(_DELETE_RULE, 0, {2: name})
        return [rules, self._message(_DELETE_CHAIN, 0, {3: name})]

    def add_rule(self, chain: str, *expressions: Fields) -> Request:
        flags = NLM_F_CREATE | NLM_F_APPEND
        return self._message(_NEW_RULE, flags, {2: chain, 4: list(expressions)})

    def add_elements(self, name: str, elements: Mapping[bytes, bytes]) -> Iterator[Request]:
        """Keys with their values, which are empty except in a map."""
        encoded = [_element(key, value) for key, value in elements.items()]
        return self._with_elements(_NEW_ELEMENTS, NLM_F_CREATE, name, encoded)

    def delete_elements(self, name: str, keys: Sequence[bytes]) -> Iterator[Request]:
        return self._with_elements(_DELETE_ELEMENTS, 0, name, [_element(k, b"") for k in keys])

    def _with_elements(
        self, kind: int, flags: int, name: str, elements: list[bytes]
    ) -> Iterator[Request]:
        for at in range(0, len(elements), _ELEMENTS_IN_A_MESSAGE):
            listed = b"".join(elements[at : at + _ELEMENTS_IN_A_MESSAGE])
            yield self._message(kind, flags, {2: name, 3 | _NESTED: listed})

    def get_element(self, name: str, key: bytes) -> Request:
        return self._message(_GET_ELEMENTS, 0, {2: name, 3 | _NESTED: _element(key, b"")})

    def list_rules(self, chain: str) -> Request:
        return self._message(_GET_RULES, 0, {2: chain})

    def list_elements(self, name: str) -> Request:
        return self._message(_GET_ELEMENTS, 0, {2: name})


class NftSocket(NetfilterSocket):
    def __init__(self) -> None:
        super().__init__()
        self._owned: list[Request] = []  # the messages that made tables which would persist
        refusal = self.request([(_SUBSYSTEM << 8 | _GET_GENERATION, 0, _FAMILY.pack(0, 0))]).get(0)
        if refusal and refusal.code in (errno.EINVAL, errno.EOPNOTSUPP):
            self.close()
            raise NftablesAbsent(f"the kernel offers no nftables: {refusal.text}")

    def commit(self, changes: Sequence[Request]) -> None:
        """As one transaction: if the kernel refuses any, nothing has changed."""
        around = _FAMILY.pack(socket.AF_UNSPEC, _SUBSYSTEM)
        batch = [(_BATCH_BEGIN, 0, around), *changes, (_BATCH_END, 0, around)]
        try:
            refusals = self.request(batch, as_one=True)
        except OSError as error:
            self.take_pending()  # the refusals that did fit
            raise NftablesError(f"nftables refuses the rules: {error.strerror}") from None
        if refusals:
            cause = os.strerror(refusals[min(refusals)].code)
            raise NftablesError(f"nftables refuses the rules: {cause}")
        if owned_tables_persist():
            self._owned += (
                c for c in changes if c[:2] == (_SUBSYSTEM << 8 | _NEW_TABLE, NLM_F_EXCL)
            )

    def close(self) -> None:
        while self._owned:
            with suppress(NftablesError):
                self.commit([(_SUBSYSTEM << 8 | _DELETE_TABLE, 0, self._owned.pop()[2])])
        super().close()

    def tables(self) -> Iterator[tuple[int, str, bool]]:
        """The family and name of each, and whether it is dormant."""
        for _, _, body in self.dump(_SUBSYSTEM << 8 | _GET_TABLES, _FAMILY.pack(0, 0)):
            name, flags = (attribute_value(body, _FAMILY.size, kind) for kind in (1, 2))
            yield body[0], os.fsdecode(name.rstrip(b"\0")), bool(int.from_bytes(flags) & _DORMANT)

    def counted(self, table: Table, chain: str) -> tuple[int, int]:
        """The packets and the bytes, summed over the chain's counters."""
        kind, _, request = table.list_rules(chain)
        packets = size = 0
        for _, _, body in self.dump(kind, request):
            for _, expression in netlink.attributes(attribute_value(body, _FAMILY.size, 4)):
                if attribute_value(expression, 0, 1) == b"counter\0":
                    counts = attribute_value(expression, 0, 2)
                    size += int.from_bytes(attribute_value(counts, 0, 1))
                    packets += int.from_bytes(attribute_value(counts, 0, 2))
        return packets, size

    def keys(self, table: Table, name: str) -> Iterator[bytes]:
        """Those of a set, which need not exist."""
        kind, _, request = table.list_elements(name)
        for _, _, body in self.dump(kind, request):
            for _, element in netlink.attributes(attribute_value(body, _FAMILY.size, 3)):
                yield attribute_value(attribute_value(element, 0, 1), 0, 1)
