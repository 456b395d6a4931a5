"""What a router reports to whoever runs it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Final, NamedTuple, TypeAlias

from msgspec import Struct

from routed.algorithms.state import State
from routed.protocol.prefix import Address, Prefix


class NeighborUp(NamedTuple):
    router: str
    interface: str


class NeighborDown(NamedTuple):
    router: str
    interface: str
    reason: str


class NeighborRefused(NamedTuple):
    router: str
    interface: str
    reason: str


class IdConflict(NamedTuple):
    router: str


class RuleFired(Struct, frozen=True, gc=False):
    destination: str
    rule: str
    before: State
    after: State


Event: TypeAlias = NeighborUp | NeighborDown | NeighborRefused | IdConflict | RuleFired


class NextHop(NamedTuple):
    interface: int
    gateway: Address


Hops: TypeAlias = tuple[NextHop, ...]  # sorted; empty for an unreachable route


class Outgoing(NamedTuple):
    interface: int
    address: Address
    data: bytes


class Output(NamedTuple):
    """The guards and routes must be in the kernel before any of the datagrams is sent."""

    guards: dict[Prefix, bool]
    routes: dict[Prefix, Hops | None]  # None removes the route
    backups: dict[Prefix, Hops | None]  # for the kernel to use when a route's link has no carrier
    datagrams: list[Outgoing]
    events: list[Event]


DROP_REASONS: Final = (
    *("malformed", "oversized", "version", "off_link", "refused", "limit"),
    *("no_key", "wrong_key", "unexpected_key", "replayed"),
)


@dataclass
class Counters:
    sent: Counter[str] = field(default_factory=Counter)  # by kind
    received: Counter[str] = field(default_factory=Counter)  # by kind
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    retransmissions: int = 0
