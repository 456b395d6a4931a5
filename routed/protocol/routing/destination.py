"""The record of one destination: this router's place in its tree, and each neighbour's."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Final, NamedTuple, TypeAlias

from routed.algorithms.state import FROZEN, ISOLATED, NOWHERE, Seen, State
from routed.protocol.events import NextHop
from routed.protocol.messages.announcement import Announcement
from routed.protocol.messages.wire import Block, Entry
from routed.protocol.routing import tree_names
from routed.protocol.routing.table import Offer, Prefixes
from routed.protocol.timing import NEVER

UNSENT: Final = 2**63  # in place of a segment's number, and above them all
NOTHING_YET: Final = -1  # likewise, and below them all


@dataclass(slots=True, eq=False)
class End:
    """This router's end of one session."""

    id: int  # names the neighbour to the engine, and never repeats
    cost: int = 1
    router: str = ""  # the neighbour's id
    via_ipv4: NextHop | None = None
    via_ipv6: NextHop | None = None
    is_avoided: bool = False  # it costs the most, whatever its link does
    has_restarted: bool = False  # the neighbour has, and keeps its old routes until it is synced
    knows_provisional: bool = True  # its release reads that field of an entry
    reads_all: bool = False  # its engine, which is also ours, may act on any entry

    # The barrier's counters.
    confirmed: int = NOTHING_YET  # up to this segment we have its acknowledgement and its reaction
    promise: Block | None = None  # an acknowledgement whose reaction is still on its way

    unsent: dict["Destination", Entry | None] = field(default_factory=dict)
    is_urgent: bool = False  # the neighbour may have to act on what is unsent
    is_news: bool = False  # it will have to, but nothing waits for that
    is_awaited: bool = False  # we wait for its acknowledgement, too

    @property
    def is_synced(self) -> bool:
        """Whether the neighbour has sent its whole state."""
        return self.confirmed != NOTHING_YET


@dataclass(slots=True, eq=False)
class Exchange:
    """What the two ends of one session have said about one destination. None is isolated."""

    end: End
    heard: Entry | None = None
    copy: Announcement | None = None  # what the digest in `heard` stands for
    told: Entry | None = None
    segment: int = 0  # the one that carried our present entry, or UNSENT
    base: Announcement | None = None  # the one in `told`, if it is long enough to be spliced
    is_wanted: bool = False  # the neighbour has asked for the announcement


class Detour(NamedTuple):
    """A way to one destination that stands in for a neighbour, even if that is dead."""

    neighbor: int
    label: int
    prefixes: Prefixes  # these and the distance are what its merge point will vouch for
    distance: int
    hops: tuple[NextHop, NextHop | None]  # for IPv4 and IPv6

    def serves(self, neighbor: int, distance: int) -> bool:
        """Whether it may stand in for a neighbour at that distance."""
        return neighbor == self.neighbor and distance >= self.distance


class LostNeighbor(NamedTuple):
    """Its last entry for a destination, which a detour still serves."""

    seen: Seen
    detour: Detour


def is_isolated_but_forwarding(state: State) -> bool:
    """See `engine.LeavesFirst`. Only the parent and the children are told more than "isolated"."""
    return state.status == FROZEN and not state.distance


class Destination:
    __slots__ = (
        "ceiling",
        "copy",
        "detour",
        "enabled_since",
        "exchanges",
        "is_ipv6",
        "is_router",
        "is_vouched",
        "lost",
        "name",
        "offer",
        "older_copy_since",
        "paused_until",
        "published",
        "retired_epoch",
        "source",
        "state",
        "trusted",
    )

    def __init__(self, name: str, exchanges: dict[int, Exchange], is_own: bool) -> None:
        self.name = name
        self.is_ipv6 = tree_names.is_ipv6(name)
        self.is_router = tree_names.is_router(name)
        self.exchanges = exchanges  # one for each end, by its id

        self.state = NOWHERE
        self.published: State | None = NOWHERE  # None if the neighbours may need other entries
        self.enabled_since: dict[Hashable, float] | None = None  # of the rules with a hold time
        self.paused_until = 0.0  # after a corruption on purpose
        self.offer = Offer(name, is_own)

        self.copy: Announcement | None = None
        self.source: int | None = None  # the last parent whose copy was ours
        self.retired_epoch: int | None = None
        self.older_copy_since = NEVER

        # After a restart, until the barrier has opened: the farthest that a next hop may be.
        self.ceiling: int | None = None
        self.trusted: set[int] | None = None  # while it is provisional: the only next hops
        self.detour: Detour | None = None
        self.lost: LostNeighbor | None = None
        self.is_vouched = False  # a detour's head relies on its announcement

    def entry_for(self, end: End) -> Entry | None:
        status, distance, parent = self.state
        if status == ISOLATED or (self.is_ipv6 and not end.via_ipv6):
            return None
        if is_isolated_but_forwarding(self.state) and parent != end.id:
            heard = self.exchanges[end.id].heard
            if not (heard and heard.points_here):
                return None
        digest = self.copy.digest if self.copy else b""
        is_provisional = self.trusted is not None and end.knows_provisional
        return Entry(self.name, status, distance, parent == end.id, digest, is_provisional)

    def follow(self, parents_copy: Announcement | None, now: float, patience: float) -> float:
        """Take over the parent's copy of the announcement. Return when to look again.

        A new parent may lag behind the old one, so a copy that looks older has to persist before
        it wins. It does win in the end, because it may be our version number that is wrong.
        """
        if self.state.status == ISOLATED:
            self.copy = self.source = None
        elif parents_copy:
            if self.source != self.state.parent and self._is_ahead_of(parents_copy):
                self.older_copy_since = min(self.older_copy_since, now)
                if now < self.older_copy_since + patience:
                    return self.older_copy_since + patience
            if self.copy and self.copy.epoch != parents_copy.epoch:
                self.retired_epoch = self.copy.epoch
            self.copy, self.source = parents_copy, self.state.parent
        self.older_copy_since = NEVER
        return NEVER

    def _is_ahead_of(self, other: Announcement) -> bool:
        if self.copy is None or self.copy is other:
            return False
        if self.copy.epoch == other.epoch:
            return self.copy.serial >= other.serial
        return other.epoch == self.retired_epoch


# Destinations that have new announcements, each with its former one.
Replaced: TypeAlias = list[tuple[Destination, Announcement | None]]
