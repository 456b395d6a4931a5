"""Prefixes as bytes: the whole address, then one byte of length. They hash and compare quickly."""

import ipaddress
from typing import Final, TypeAlias

Address: TypeAlias = bytes  # 4 or 16 bytes
Prefix: TypeAlias = bytes  # 5 or 17 bytes

# From this metric on, even a prefix's own origin prefers the others.
LAST_RESORT: Final = 2**31


def parse(text: str) -> Prefix:
    """Read a prefix that may be announced, or raise ValueError with the cause."""
    try:
        interface = ipaddress.ip_interface(text.strip())
    except ValueError:
        raise ValueError(
            f"{text!r} is not a prefix; write it like 10.1.0.0/16, 2001:db8::/32 or 0.0.0.0/0"
        ) from None
    network = interface.network
    if interface.ip.packed != network.network_address.packed:
        raise ValueError(f"{text} has host bits set; did you mean {network}?")
    prefix = network.network_address.packed + bytes([network.prefixlen])
    if not is_routable(prefix):
        raise ValueError(f"{text} is a loopback, link-local or multicast range, never routed")
    return prefix


def show(prefix: Prefix) -> str:
    return f"{show_address(prefix[:-1])}/{prefix[-1]}"


def show_address(address: Address) -> str:
    return str(ipaddress.ip_address(address))


def parse_group(text: str) -> Address:
    try:
        address = ipaddress.ip_address(text.strip()).packed
    except ValueError:
        address = b""
    if not is_group(address):
        raise ValueError(
            f"{text!r} is not a multicast group that reaches beyond a link, "
            "such as 239.1.1.1 or ff05::1234"
        )
    return address


def is_group(address: Address) -> bool:
    if len(address) == 4:
        return address[0] >> 4 == 0xE and address[:3] != b"\xe0\0\0"
    return len(address) == 16 and address[0] == 0xFF and address[1] & 0xF > 2


def is_ipv4(prefix: Prefix) -> bool:
    return len(prefix) == 5


def is_two_ended(prefix: Prefix) -> bool:
    """A subnet with room for the two ends of a link, and for no host."""
    return (len(prefix) - 1) * 8 - prefix[-1] in (1, 2)


def network(address: Address, length: int) -> Prefix:
    """The prefix of that length that holds the address."""
    spare = len(address) * 8 - length
    masked = int.from_bytes(address) >> spare << spare
    return (masked << 8 | length).to_bytes(len(address) + 1)


def last_address(prefix: Prefix) -> Address:
    size = len(prefix) - 1
    return (int.from_bytes(prefix[:-1]) | (1 << 8 * size - prefix[-1]) - 1).to_bytes(size)


def contains(prefix: Prefix, address: Address) -> bool:
    return len(prefix) == len(address) + 1 and network(address, prefix[-1]) == prefix


def covers(outer: Prefix, inner: Prefix) -> bool:
    return outer[-1] <= inner[-1] and contains(outer, inner[:-1])


def is_link_local(address: Address) -> bool:
    return len(address) == 16 and address[0] == 0xFE and address[1] & 0xC0 == 0x80


_NEVER_ROUTED: Final = tuple(
    ipaddress.ip_address(address).packed + bytes([length])
    for address, length in (
        ("127.0.0.0", 8),
        ("169.254.0.0", 16),
        ("224.0.0.0", 4),
        ("255.255.255.255", 32),
        ("::", 127),
        ("fe80::", 10),
        ("ff00::", 8),
    )
)
_SUSPECT_FIRST_BYTES: Final = frozenset({0, 127, 169, *range(224, 240), 254, 255})


def is_routable(prefix: Prefix) -> bool:
    """Whether arbitrary bytes are a well-formed prefix that belongs in a routing table."""
    if len(prefix) not in (5, 17) or prefix[-1] > (len(prefix) - 1) * 8:
        return False
    if int.from_bytes(prefix) >> 8 & (1 << 8 * len(prefix) - 8 - prefix[-1]) - 1:  # host bits
        return False
    return prefix[0] not in _SUSPECT_FIRST_BYTES or not any(
        covers(reserved, prefix) for reserved in _NEVER_ROUTED
    )


def sort_key(prefix: Prefix) -> tuple[int, Prefix]:
    return len(prefix), prefix
