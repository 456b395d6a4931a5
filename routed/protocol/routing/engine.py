"""What the router needs from a routing algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Final, NamedTuple

from msgspec.structs import replace

from routed.algorithms import fdcd, lsrp, rsp
from routed.algorithms.state import (
    CORRECT,
    FREEZING,
    FROZEN,
    ISOLATED,
    NOWHERE,
    Move,
    Seen,
    State,
    parent_of,
)

_TIME_TO_ATTACH: Final = 0.25
_RELEASE: Final = Move("release", NOWHERE)
# Corrupt state can make frozen routers each other's parents, which only time reveals.
_RELEASE_LATE: Final = Move(_RELEASE.rule, NOWHERE, hold=30.0)


FINGERPRINT_MARK: Final = "#"  # begins what stands for a user's engine in datagrams


class Firing(NamedTuple):
    """A rule that fired, and the arguments for which `moves` gave it."""

    rule: str
    state: State
    neighbors: Sequence[Seen]
    acked: bool


class Engine(ABC):
    """The rules of one router for one destination, as pure functions."""

    name: str
    repairs_without_loss = False  # routers keep forwarding while a dearer path is replaced
    reads_all = False  # a rule may depend on any neighbour; the default for a user's engine

    # The rest is not for users' engines.
    rules: tuple[str, ...] = ()
    waiting: tuple[int, ...] = (FREEZING, FROZEN)  # the statuses in which a rule needs `acked`
    # Those in which a rule may look at a correct neighbour that is no closer than this router.
    searching: tuple[int, ...] = (ISOLATED, FREEZING, FROZEN)
    is_eager = False  # without a barrier to bring them up to date, neighbours need all news at once
    is_trusted = True  # its rules come to rest, and use no id to break a tie

    @property
    def wire_name(self) -> str:
        """At most eight characters, which neighbours must agree on."""
        return self.name

    def never_rests(self, firings: Sequence[Firing], cause: str) -> Exception:
        return RuntimeError(f"{self.name} never rests: {cause}")

    @abstractmethod
    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        """The enabled rules, by priority. The first whose hold time has passed fires."""

    def next_hops(self, state: State, neighbors: Sequence[Seen]) -> list[Seen]:
        """The neighbours that may carry traffic without a loop."""
        _, distance, parent = state
        return [
            v
            for v in neighbors
            if v.distance < distance and (v.status == CORRECT or v.id == parent)
        ]


class Rsp(Engine):
    name = "rsp"
    rules = ("R_C", "R_S", "R_EB", "R_EF", "R_R", "R_I")
    waiting = (FREEZING,)
    searching = (ISOLATED,)  # a frozen router that has to search does not stay frozen
    repairs_without_loss = True

    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        if state.status == FROZEN:
            neighbors = _without_dearer_link(state, neighbors)
        if not (move := rsp.move(state, neighbors, acked)):
            return ()
        if move.rule == "R_EB" and _has_frozen_child_to_release(state, neighbors):
            return (Move(move.rule, move.state, _TIME_TO_ATTACH),)
        return (move,)


def _without_dearer_link(frozen: State, neighbors: Sequence[Seen]) -> Sequence[Seen]:
    """Until the parent is correct. The router would otherwise seem cut off, and become isolated."""
    parent = parent_of(frozen, neighbors)
    if parent and parent.status != CORRECT and parent.distance < frozen.distance < parent.offer:
        return [replace(v, cost=1) if v is parent else v for v in neighbors]
    return neighbors


def _has_frozen_child_to_release(state: State, neighbors: Sequence[Seen]) -> bool:
    """It would become isolated if this router froze again before it has seen it correct."""
    for v in neighbors:
        if v.points_here and v.status == FROZEN and v.distance <= state.distance:
            return parent_of(state, neighbors) is not None
    return False


class LeavesFirst(Engine):
    """Its rules isolate a broken subtree from the leaves up, while the parents may still deliver.

    So a router that they isolate becomes frozen instead, and forwards to its former parent until
    it has a new one. To the rules it is isolated, and only frozen routers send to it. Each of
    those was isolated earlier than its parent, so they form no loop.
    """

    waiting = (FREEZING,)

    @abstractmethod
    def papers_moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        """Like `moves`, but they never meet the status frozen."""

    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        active = [v for v in neighbors if v.status != FROZEN]
        if state.status == FROZEN:
            if attach := self.papers_moves(NOWHERE, active, acked):
                return attach if self.next_hops(state, neighbors) else (*attach, _RELEASE)
            parent = parent_of(state, neighbors)
            if not parent or state.distance:
                return (_RELEASE,)
            return (_RELEASE_LATE,) if parent.status == FROZEN else ()
        moves = self.papers_moves(state, active, acked)
        if state.status == FREEZING and any(
            v.id == state.parent for v in self.next_hops(state, active)
        ):
            # At distance 0, so that the rules of earlier releases do not wait for it as a child.
            frozen = State(FROZEN, 0, state.parent)
            return [Move(m.rule, frozen) if m.state.status == ISOLATED else m for m in moves]
        return moves

    def next_hops(self, state: State, neighbors: Sequence[Seen]) -> list[Seen]:
        if state.status == FROZEN:
            return [v for v in neighbors if v.id == state.parent]
        return super().next_hops(state, neighbors)


class Fdcd(LeavesFirst):
    name = "fdcd"
    rules = ("R_C", "R_E", "R_I", _RELEASE.rule)

    def papers_moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        move = fdcd.move(state, neighbors, acked)
        return (move,) if move else ()


class Lsrp(LeavesFirst):
    name = "lsrp"
    rules = ("S1", "SC", "C2", "C1", "S2", _RELEASE.rule)

    def __init__(self, holds: lsrp.Holds | None = None) -> None:
        self.holds = holds or lsrp.Holds()

    def papers_moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        return lsrp.moves(state, neighbors, acked, self.holds)

    def next_hops(self, state: State, neighbors: Sequence[Seen]) -> list[Seen]:
        """A better offer may be corrupt, so it draws no traffic before its hold time is over."""
        trusted = [v for v in neighbors if v.offer >= state.distance or v.id == state.parent]
        return super().next_hops(state, trusted)


ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in (Rsp, Fdcd, Lsrp)}


def make_engine(name: str, holds: lsrp.Holds) -> Engine:
    return Lsrp(holds) if name == Lsrp.name else ENGINES[name]()
