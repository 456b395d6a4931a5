"""Falsifies a router's state on purpose, so that people can watch it heal."""

from collections.abc import Iterable
from random import Random
from typing import Final, NamedTuple

from routed.algorithms.state import CORRECT, ISOLATED, State
from routed.protocol.adjacency.neighbor import Neighbor
from routed.protocol.adjacency.session import Session
from routed.protocol.events import RuleFired
from routed.protocol.messages.wire import Entry
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.rules import Rules

NO_PARENT: Final = ""
CORRUPTED: Final = "corrupted"  # stands in for the rule's name in the event


class Corruption(NamedTuple):
    """What is None stays as it is."""

    destination: str
    distance: int | None = None
    parent: str | None = None  # a neighbour's id, or NO_PARENT
    status: int | None = None
    # The router's rules pause so long. Otherwise they would undo it before a neighbour heard it.
    duration: float = 0.002
    forge_mirror: bool = False  # make the parent seem to justify the distance


def corrupt(
    forest: Forest, rules: Rules, sessions: Iterable[Session], corruption: Corruption, now: float
) -> RuleFired:
    """Raises ValueError with the cause."""
    destination = corruption.destination
    tree = forest.trees.get(destination)
    if destination in (forest.own_id, forest.own_ipv6_tree, forest.own_handover_tree):
        raise ValueError(f"{destination} is the root of its own tree; name another destination")
    if tree is None:
        raise ValueError(f"{forest.own_id} has no path to a router named {destination!r}")
    status, distance, parent = before = tree.state
    if corruption.parent is not None:
        ids = {session.link.router: session.id for session in sessions}
        if corruption.parent not in (*ids, NO_PARENT):
            raise ValueError(
                f"{corruption.parent!r} is not a neighbour of {forest.own_id}, "
                f"which has {', '.join(sorted(ids)) or 'none'}"
            )
        parent = ids.get(corruption.parent)
    status = status if corruption.status is None else corruption.status
    distance = distance if corruption.distance is None else corruption.distance
    tree.state = State(status, distance, None if status == ISOLATED else parent)

    exchange = tree.exchanges.get(parent or 0)
    if corruption.forge_mirror and exchange and exchange.heard:
        closer = max(0, distance - exchange.end.cost)
        exchange.heard = Entry(destination, CORRECT, closer, False, exchange.heard.digest)
    rules.pause(tree, now + corruption.duration)
    return RuleFired(destination, CORRUPTED, before, tree.state)


def scramble(forest: Forest, neighbor: Neighbor, random: Random) -> None:
    """Overwrite what a router knows of a neighbour: tokens, counters, timers and the mirror."""
    neighbor.link.cost, neighbor.heard_at = random.randint(1, 1000), random.uniform(0, 1e12)
    if random.random() < 0.3:
        neighbor.token = random.randrange(1, 2**32)
    if isinstance(neighbor, Session):
        neighbor.end.cost = neighbor.link.cost
        neighbor.channel.acked, neighbor.channel.received = random.sample(range(10**6), 2)
        neighbor.window.newest = random.choice([0, 2**40])
        for tree, exchange in forest.exchanges(neighbor.end):
            if entry := exchange.heard:
                distance = random.randrange(1000)
                exchange.heard = Entry(tree.name, CORRECT, distance, False, entry.digest)
