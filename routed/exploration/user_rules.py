"""The rules of a user's engine, which may read ids, never rest, or read more than it declares."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Final

from routed.algorithms.state import CORRECT, Move, Seen, State
from routed.exploration.orders import Order, Orders, all_orders
from routed.exploration.rules import Rules, Views, label_of, neighbor_of
from routed.inputs.user_engine import UserEngine
from routed.protocol.routing.engine import Firing
from routed.protocol.routing.move_limit import SHOWN

MOST_MOVES_IN_A_STEP: Final = 100
_LABELS: Final = 100  # so an id's last two digits are its label


class UserRules(Rules):
    def __init__(self, engine: UserEngine) -> None:
        super().__init__(engine)
        self._user = engine
        self._enabled = cache(self._checked_moves)
        self._seen = cache(_seen)

    def children_react(self) -> bool:
        return False

    def orders(self, neighbors: tuple[int, ...], left: Orders = None) -> tuple[Order | None, ...]:
        return left or all_orders(neighbors)

    def _input(
        self, neighbors: tuple[int, ...], state: State, views: Views, order: Order | None
    ) -> tuple[State, Sequence[Seen]]:
        assert order
        if state.parent is not None:
            state = State(state.status, state.distance, _id_of(state.parent, order))
        return state, self._seen(neighbors, views, order)

    def _output(self, state: State) -> State:
        return state if state.parent is None else state._replace(parent=state.parent % _LABELS)

    def _moves(self, state: State, seen: Sequence[Seen], is_acked: bool) -> Iterator[Move]:
        self._require_rest(state, seen, is_acked)
        for move in self._enabled(state, seen, is_acked):
            yield move
            if not move.hold:
                break

    def _is_stable(self, state: State, seen: Sequence[Seen]) -> bool:
        return all(move.hold for move in self._enabled(state, seen, False))

    def _require_rest(self, state: State, seen: Sequence[Seen], is_acked: bool) -> None:
        firings: list[Firing] = []
        while moves := self._enabled(state, seen, is_acked):
            move = next((move for move in moves if not move.hold), moves[0])
            if move.hold and move.state != state:
                return
            firings.append(Firing(move.rule, state, seen, is_acked))
            if len(firings) == MOST_MOVES_IN_A_STEP:
                cause = f"{len(firings)} moves of one router whose neighbours do not change"
                raise self._user.never_rests(firings[-SHOWN:], cause)
            state, is_acked = move.state, is_acked and move.state == state

    def firings(
        self, neighbors: tuple[int, ...], state: State, views: Views, order: Order | None
    ) -> Iterator[Firing]:
        """The rule that would fire first."""
        state, seen = self._input(neighbors, state, views, order)
        is_acked = state.status in self._user.waiting
        with suppress(IndexError):
            yield Firing(self._enabled(state, seen, is_acked)[0].rule, state, seen, is_acked)

    def _checked_moves(self, state: State, seen: Sequence[Seen], is_acked: bool) -> Sequence[Move]:
        engine = self._user
        moves = engine.moves(state, seen, is_acked)
        if not engine.reads_all and not any(move.hold for move in moves):
            read = [v for v in seen if self._is_followed(state, v)]
            if bool(moves) != bool(engine.moves(state, read, is_acked)) or (
                not moves and engine.next_hops(state, seen) != engine.next_hops(state, read)
            ):
                cause = "it declares reads_all = False, but reads a neighbour that its base ignores"
                raise engine.error((state, seen, is_acked), cause)
        return moves

    def _is_followed(self, state: State, v: Seen) -> bool:
        """Whether the core runs the rules when that neighbour changes: see `Mirror._take`."""
        is_closer = state.status in self._user.searching or v.distance < state.distance
        is_awaited = v.points_here and state.status in self._user.waiting
        return v.id == state.parent or is_awaited or (v.status == CORRECT and is_closer)


def _id_of(label: int, order: Order) -> int:
    """A later session has a higher one, as in a real router."""
    neighbor = neighbor_of(label)
    return (label - neighbor + order.by_id.index(neighbor)) * _LABELS + label


def _seen(neighbors: tuple[int, ...], views: Views, order: Order) -> tuple[Seen, ...]:
    seen = (
        Seen(
            _id_of(label_of(neighbor, view.session), order),
            view.cost,
            *view.mirror,
            f"r{order.by_name.index(neighbor)}",
        )
        for neighbor, view in zip(neighbors, views, strict=True)
        if view.mirror
    )
    return tuple(sorted(seen, key=lambda v: v.id))
