"""The orders of a router's neighbours, by which a user's engine may break ties.

A real router keeps its order, so the search must not change it from step to step: rules that
prefer the lowest id would never rest. A router begins with all orders, and keeps those that fit
the steps that it has taken.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple, TypeAlias


class Order(NamedTuple):
    by_id: tuple[int, ...]  # the neighbours, as `Seen.id` sorts their first sessions
    by_name: tuple[int, ...]  # and as `Seen.router` does


Orders: TypeAlias = tuple[Order | None, ...] | None  # None for all


@cache
def all_orders(neighbors: tuple[int, ...]) -> tuple[Order, ...]:
    """The names rise or fall with the ids, which is enough for a rule that reads one of the two."""
    both = (Order(ids, names) for ids in permutations(neighbors) for names in (ids, ids[::-1]))
    return tuple(dict.fromkeys(both))
