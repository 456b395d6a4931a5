"""Follows demands through the kernels' tables. At each router they split equally."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from routed.checking.forwarding import Forwarding
from routed.checking.label_switching import Swap, label_of
from routed.topology.model import Hop, Topology

Arc: TypeAlias = tuple[int, str]  # a link, and the end that sends
Loads: TypeAlias = defaultdict[Arc, float]


class Leg(NamedTuple):
    """From a router to the next that routes the packet: one link, or all of a bypass."""

    arcs: tuple[Arc, ...]
    end: str | None  # None if the packet is dropped on the way


Legs: TypeAlias = Mapping[str, tuple[Leg, ...]]  # towards one target, by router


def legs(
    topology: Topology, forwarding: Forwarding, router: str, hops: Iterable[Hop], target: str
) -> tuple[Leg, ...]:
    found = []
    for hop in sorted(hops):
        if (label := label_of(hop)) is not None:
            found.append(_labelled(topology, forwarding, router, Swap(hop.link, label)))
        else:
            # The transit filter lets in what is for the router itself.
            arrives = hop.router == target or forwarding.reached(router, hop)
            found.append(Leg(((hop.link, router),), hop.router if arrives else None))
    return tuple(found)


def _labelled(topology: Topology, forwarding: Forwarding, sender: str, frame: Swap) -> Leg:
    rules, arcs = forwarding.labels.rules, list[Arc]()
    while frame.link not in forwarding.no_carrier:
        arcs.append((frame.link, sender))
        ends = topology.links[frame.link].ends
        taker = next((end for end in ends if end != sender and frame in rules.get(end, ())), None)
        if taker is None:
            break
        if (onward := rules[taker][frame]) is None:
            return Leg(tuple(arcs), taker)
        sender, frame = taker, onward
    return Leg(tuple(arcs), None)


def carry(by_router: Legs, target: str, amounts: Mapping[str, float], loads: Loads) -> float:
    """Adds the sources' amounts to the loads, and returns how much of them is lost.

    What would go round a loop is lost where it closes the loop.
    """
    waiting, passed, lost = defaultdict(float, amounts), {target}, 0.0
    for router in _upstream_first(by_router, amounts, target):
        passed.add(router)
        if not (onward := by_router[router]):
            lost += waiting[router]
        for arcs, end in onward:
            share = waiting[router] / len(onward)
            for arc in arcs:
                loads[arc] += share
            if end is not None and end not in passed:
                waiting[end] += share
            elif end != target:
                lost += share
    return lost


def _upstream_first(by_router: Legs, sources: Iterable[str], target: str) -> list[str]:
    """The reverse of the order in which a depth-first search finishes with the routers."""
    order, seen = [], {target}
    stack = [(source, False) for source in sources]
    while stack:
        router, is_finished = stack.pop()
        if is_finished:
            order.append(router)
        elif router not in seen:
            seen.add(router)
            stack.append((router, True))
            stack += [(end, False) for _, end in by_router[router] if end is not None]
    return order[::-1]
