"""What the router needs from a routing algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from routed.algorithms import rsp
from routed.algorithms.state import CORRECT, Move, Seen, State, parent_of


class Engine(ABC):
    name: str
    rules: tuple[str, ...]

    @abstractmethod
    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        """The enabled rules, by priority. The first whose hold time has passed fires."""

    def next_hops(self, state: State, neighbors: Sequence[Seen]) -> list[list[Seen]]:
        """The neighbours that may carry traffic without a loop, in equally good tiers."""
        by_offer: dict[int, list[Seen]] = {}
        for v in neighbors:
            if v.status == CORRECT and v.distance < state.distance:
                by_offer.setdefault(v.distance + v.cost, []).append(v)
        tiers = [by_offer[offer] for offer in sorted(by_offer)]
        parent = parent_of(state, neighbors)
        if parent and parent.status != CORRECT and parent.distance < state.distance:
            tiers.append([parent])
        return tiers


class Rsp(Engine):
    name = "rsp"
    rules = ("R_C", "R_S", "R_EB", "R_EF", "R_R", "R_I")

    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        move = rsp.move(state, neighbors, acked)
        return (move,) if move else ()


ENGINES: dict[str, type[Engine]] = {Rsp.name: Rsp}
