"""What the next daemon must know of the services. It lies in nftables, as no file is written."""

import struct
from collections.abc import Set
from contextlib import closing, suppress
from typing import Final, NamedTuple

from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.nft import nft_messages as nft
from routed.linux.nft.nftables import NftablesError
from routed.protocol import prefix
from routed.protocol.prefix import Prefix

PASSING, WITHDRAWN, LEASE = range(3)

_TABLE: Final = nft.Table(nft.INET, "routed_services")
_SET: Final = "services"
# The address, its size, the prefix length, the kind, the holder, the metric and the end.
_KEY: Final = struct.Struct("=16sBBBxIId")
_KEY_TYPE: Final = nft.IPV6_ADDR.followed_by(nft.MARK).followed_by(nft.IPV6_ADDR)


class Record(NamedTuple):
    prefix: Prefix
    kind: int
    holder: int = 0
    metric: int = 0
    until: float = 0.0  # on the monotonic clock


class Memory:
    def __init__(self) -> None:
        self.records: Set[Record] = set()
        self._throttle = Throttle()
        with suppress(NftablesError, OSError), closing(nft.NftSocket()) as nftables:
            keys = (key for key in nftables.keys(_TABLE, _SET) if len(key) == _KEY.size)
            found = (
                Record(a[:size] + bytes([n]), *rest) for a, size, n, *rest in map(_KEY.unpack, keys)
            )
            self.records = {record for record in found if prefix.is_routable(record.prefix)}

    def write(self, records: Set[Record]) -> None:
        if records == self.records:
            return
        self.records, changes = records, [_TABLE.add(), _TABLE.delete()]
        if records:
            keys = (
                _KEY.pack(r.prefix[:-1], len(r.prefix) - 1, r.prefix[-1], *r[1:]) for r in records
            )
            changes += _TABLE.add(), _TABLE.add_set(_SET, _KEY_TYPE)
            changes += _TABLE.add_elements(_SET, dict.fromkeys(keys, b""))
        try:
            with closing(nft.NftSocket()) as nftables:
                nftables.commit(changes)
        except NftablesError as error:
            if records and self._throttle.allows("refused"):
                log.warning("a restart may interrupt the services: %s", error)
