"""The sysctls by which the kernel spreads flows over equal paths.

By default it hashes only the addresses, and with one seed for all namespaces. Each router then
decides as the one before it did, so that most paths of the later stages stay empty.
"""

import zlib
from typing import Final

SEED: Final = "ipv4/fib_multipath_hash_seed"  # also for IPv6, and new in Linux 6.11
_BY_FIELDS: Final = 3  # policy 1 would take over the hash that came with the packet
_ADDRESSES_PROTOCOL_AND_PORTS: Final = 0x37


def settings(router_id: str) -> dict[str, int]:
    """The seed follows from the id, so that flows keep their paths across restarts."""
    found = {}
    for family in ("ipv4", "ipv6"):
        found[f"{family}/fib_multipath_hash_fields"] = _ADDRESSES_PROTOCOL_AND_PORTS
        found[f"{family}/fib_multipath_hash_policy"] = _BY_FIELDS
    return found | {SEED: zlib.crc32(router_id.encode()) >> 1 or 1}
