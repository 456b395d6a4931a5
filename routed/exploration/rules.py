"""What a router does with one view of its links. This is where the real engine runs."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import islice, zip_longest
from typing import Final, TypeAlias

from routed.algorithms.state import CORRECT, FREEZING, ISOLATED, NOWHERE, Move, Seen, State
from routed.errors import UserError
from routed.exploration.link import View
from routed.exploration.orders import Order, Orders
from routed.protocol.routing.engine import Engine
from routed.protocol.routing.next_hops import tiers

LABELS_PER_SESSION: Final = 10  # so a label's last digit is the neighbour
MOST_WAYS: Final = 500

Views: TypeAlias = tuple[View, ...]


def label_of(neighbor: int, session: int) -> int:
    return neighbor + LABELS_PER_SESSION * session


def neighbor_of(label: int) -> int:
    return label % LABELS_PER_SESSION


class Rules:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.outcomes = cache(self._outcomes)
        self.tiers = cache(self._tiers)

    def children_react(self) -> bool:
        """Whether a correct router fires a rule at once when its parent is freezing."""
        return not self._is_stable(State(CORRECT, 2, 1), [Seen(1, 1, FREEZING, 1, False)])

    def orders(self, neighbors: tuple[int, ...], left: Orders = None) -> tuple[Order | None, ...]:
        """A built-in engine reads no id, so one stands for all."""
        return (None,)

    def _input(
        self, neighbors: tuple[int, ...], state: State, views: Views, order: Order | None
    ) -> tuple[State, Sequence[Seen]]:
        """What the engine is given."""
        return state, [
            Seen(label_of(neighbor, view.session), view.cost, *view.mirror)
            for neighbor, view in zip(neighbors, views, strict=True)
            if view.mirror
        ]

    def _output(self, state: State) -> State:
        return state

    def _outcomes(
        self,
        neighbors: tuple[int, ...],
        state: State,
        views: Views,
        is_acked: bool,
        order: Order | None = None,
    ) -> dict[State, str]:
        """Where the router may stop firing, with the rules that lead there."""
        state, seen = self._input(neighbors, state, views, order)
        ways, outcomes = [(state, "")], {}
        is_acked &= state.status in self._engine.waiting
        for before, rules in islice(ways, MOST_WAYS):
            if rules and self._is_stable(before, seen):
                outcomes[self._output(before)] = rules
                continue
            for move in self._moves(before, seen, is_acked and not rules):
                after = NOWHERE if move.state.status == ISOLATED else move.state
                if all(after != known for known, _ in ways):
                    ways.append((after, f"{rules} {move.rule}".lstrip()))
        if len(ways) > MOST_WAYS:
            raise UserError(f"the search gives up: one step can lead to over {MOST_WAYS} states")
        return outcomes

    def _moves(self, state: State, seen: Sequence[Seen], is_acked: bool) -> Iterable[Move]:
        """A hold time may or may not be over, and any neighbour may come first in a tie."""
        moves = []
        for first in range(len(seen) or 1):
            for move in self._engine.moves(state, [*seen[first:], *seen[:first]], is_acked):
                moves.append(move)
                if not move.hold:
                    break
        return moves

    def _is_stable(self, state: State, seen: Sequence[Seen]) -> bool:
        return all(move.hold for move in self._engine.moves(state, seen, False))

    def _tiers(
        self, neighbors: tuple[int, ...], state: State, views: Views, left: Orders = None
    ) -> list[set[int]] | None:
        """The next hops in any of the orders. None if a rule would fire before they are written."""
        merged: list[set[int]] | None = None
        for order in self.orders(neighbors, left):
            given = self._input(neighbors, state, views, order)
            if self._is_stable(*given):
                its = [
                    {neighbor_of(v.id) for v in t} for t in tiers(self._engine.next_hops(*given))
                ]
                merged = [a | b for a, b in zip_longest(merged or [], its, fillvalue=set[int]())]
        return merged
