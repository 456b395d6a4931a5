"""The variables of one node for one destination, shared by all algorithms."""

from collections.abc import Hashable, Sequence
from typing import Final, NamedTuple

from msgspec import Struct  # several times quicker to create than a NamedTuple

# The values are those on the wire.
ISOLATED: Final = 0  # I
CORRECT: Final = 1  # C
FREEZING: Final = 2  # EB: knows its path is broken, waits for its subtree to learn that
FROZEN: Final = 3  # EF: its whole subtree knows

STATUS_NAMES: Final = ("isolated", "correct", "freezing", "frozen")


class State(NamedTuple):
    status: int
    distance: int
    parent: int | None  # a neighbour's id


ROOT: Final = State(CORRECT, 0, None)
NOWHERE: Final = State(ISOLATED, 0, None)


class Seen(Struct, frozen=True, gc=False):
    """A neighbour as the node sees it. Isolated neighbours are left out of every list."""

    id: int  # of the session, so each of two parallel links has its own
    cost: int
    status: int
    distance: int
    points_here: bool  # its parent is this node
    router: str = ""  # its router id

    @property
    def offer(self) -> int:
        return self.distance + self.cost


class Move(Struct, frozen=True, gc=False):
    """An enabled rule and the state it leads to."""

    rule: str
    state: State
    hold: float = 0.0  # how long the rule must stay enabled before it fires
    subject: Hashable = None  # the hold starts over when this changes


def parent_of(u: State, neighbors: Sequence[Seen]) -> Seen | None:
    for v in neighbors:
        if v.id == u.parent:
            return v
    return None


def best_correct(u: State, neighbors: Sequence[Seen]) -> Seen | None:
    """The correct neighbour with the lowest offer. Ties go to the parent, then to the first."""
    best, lowest = None, 0
    for v in neighbors:
        if v.status == CORRECT:
            offer = v.distance + v.cost
            if best is None or offer < lowest or (offer == lowest and v.id == u.parent):
                best, lowest = v, offer
    return best


def attached_to(v: Seen) -> State:
    return State(CORRECT, v.offer, v.id)


def children(u: State, neighbors: Sequence[Seen], printed: bool) -> list[Seen]:
    """The papers ask for d_v >= d_u + w, which misses a child while a cost change is in flight."""
    return [
        v
        for v in neighbors
        if v.points_here and v.distance >= u.distance + (v.cost if printed else 1)
    ]
