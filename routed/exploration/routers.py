"""The steps of one router, and its next hops, over all that its links may show it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress, product, repeat
from typing import Final, NamedTuple, TypeAlias

from routed.algorithms.state import ISOLATED, NOWHERE, ROOT, State
from routed.exploration.link import Conduct, View, entry_of
from routed.exploration.link_table import LinkTable, Reading
from routed.exploration.orders import Order, Orders
from routed.exploration.rules import Rules, Views, label_of
from routed.exploration.user_rules import UserRules
from routed.inputs.user_engine import UserEngine
from routed.protocol.routing.destination import is_isolated_but_forwarding
from routed.protocol.routing.engine import Engine

DESTINATION: Final = 0
STOP: Final = "stop"
START: Final = "start"
RELEASE: Final = "release"

Links: TypeAlias = tuple[int, ...]  # numbers in the LinkTable
Possible: TypeAlias = tuple[frozenset[View], ...]  # by link


@dataclass(frozen=True)
class Design:
    """The protocol, or the protocol without one of its safeguards."""

    engine: Engine
    lingers: bool = True
    writes_kernel_first: bool = True
    removes_end_rule: bool = True


class Node(NamedTuple):
    """What a router keeps apart from its links."""

    state: State
    restarts: int = 0  # still to come
    is_stopped: bool = False
    holds: bool = False  # it is isolated, and its Table has yet to release the origin
    orders: Orders = None  # of its neighbours, that fit its steps so far


class Place(NamedTuple):
    """Where a router is. Of a link's two ends, the lower-numbered router has side 0."""

    router: int
    neighbors: tuple[int, ...]
    sides: tuple[int, ...]


class Step(NamedTuple):
    rules: str
    views: Views
    node: Node
    links: Links


class Routers:
    def __init__(self, design: Design) -> None:
        self.design = design
        engine = design.engine
        self.rules = UserRules(engine) if isinstance(engine, UserEngine) else Rules(engine)
        self.table = LinkTable(
            Conduct(design.lingers, design.removes_end_rule, self.rules.children_react())
        )
        self.steps = cache(self._steps)
        self.next_hops = cache(self._next_hops)
        self._after = cache(self._link_after)
        self._in_order = cache(partial(sorted, key=repr))  # so that every run is the same
        self._used = cache(self._used_of)
        self._choices = cache(self._choices_among)

    def _possible(self, place: Place, links: Links, is_acked: bool) -> Possible:
        return tuple(map(self.table.views, links, place.sides, repeat(is_acked)))

    def _steps(self, place: Place, node: Node, links: Links) -> list[Step]:
        """Without those that lead to a state that another one covers."""
        steps: dict[Node, dict[Links, Step]] = {}
        for step in self.all_steps(place, node, links):
            steps.setdefault(step.node, {}).setdefault(step.links, step)
        covered = self.table.covered
        widest: list[Step] = []
        for rivals in steps.values():
            if len(rivals) == 1:
                widest += rivals.values()
                continue
            kept: list[list[frozenset[int]]] = []
            for new in sorted(rivals, key=lambda new: -sum(map(len, map(covered, new)))):
                if not any(all(map(frozenset.__contains__, old, new)) for old in kept):
                    kept.append(list(map(covered, new)))
                    widest.append(rivals[new])
        return widest

    def all_steps(self, place: Place, node: Node, links: Links) -> Iterator[Step]:
        ends = list(zip(links, place.sides, strict=True))
        if node.is_stopped:
            started = Node(ROOT if place.router == DESTINATION else NOWHERE, node.restarts)
            for ready in product(*(self.table.after_goodbye(*end) for end in ends)):
                for views in product(*map(self._in_order, self._possible(place, ready, False))):
                    yield from self._publish(place, START, started, ready, views, False)
            return
        if node.restarts:
            for new in product(*(self.table.after_stop(*end) for end in ends)):
                yield Step(STOP, (), Node(NOWHERE, node.restarts - 1, is_stopped=True), new)
        if place.router == DESTINATION:
            return
        waits = node.holds or node.state.status in self.design.engine.waiting
        for is_acked in (False, True) if waits else (False,):
            possible = self._possible(place, links, is_acked)
            for rules, moved, views in self._choices(place.neighbors, node, possible, is_acked):
                yield from self._publish(place, rules, moved, links, views, is_acked)

    def _publish(
        self, place: Place, rules: str, node: Node, links: Links, views: Views, is_acked: bool
    ) -> list[Step]:
        alike = repeat(is_acked), repeat(node.state)
        outcomes = map(self._after, links, place.sides, place.neighbors, views, *alike)
        return [Step(rules, views, node, new) for new in product(*outcomes)]

    def _link_after(
        self, link: int, side: int, neighbor: int, view: View, is_acked: bool, state: State
    ) -> list[int]:
        # No rule of the destination reads a mirror, so it is told nothing.
        label = label_of(neighbor, view.session)
        entry = None if neighbor == DESTINATION else entry_of(state, label)
        is_related = state.parent == label or (view.mirror and view.mirror.points_here)
        if is_isolated_but_forwarding(state) and not is_related:
            entry = None
        return self.table.after(link, side, Reading(view, is_acked), entry)

    def _choices_among(
        self, neighbors: tuple[int, ...], node: Node, possible: Possible, is_acked: bool
    ) -> list[tuple[str, Node, Views]]:
        choices = []
        for views in product(*map(self._in_order, possible)):
            has_child = any(
                view.has_lingering_child or (view.mirror and view.mirror.points_here)
                for view in views
            )
            for state, (rules, orders) in self._outcomes(neighbors, node, views, is_acked):
                holds = has_child and state.status == ISOLATED
                choices.append((rules, Node(state, node.restarts, False, holds, orders), views))
            if node.holds and is_acked == has_child:
                choices.append((RELEASE, node._replace(holds=False), views))
        return choices

    def _outcomes(
        self, neighbors: tuple[int, ...], node: Node, views: Views, is_acked: bool
    ) -> Iterator[tuple[State, tuple[str, Orders]]]:
        """Each with its rules, and the orders in which it can happen."""
        left, outcomes = self.rules.orders(neighbors, node.orders), self.rules.outcomes
        found: dict[State, tuple[str, list[Order | None]]] = {}
        for order in left:
            anyway = outcomes(neighbors, node.state, views, False, order) if is_acked else {}
            for state, rules in outcomes(neighbors, node.state, views, is_acked, order).items():
                if state not in anyway:
                    found.setdefault(state, (rules, []))[1].append(order)
        for state, (rules, orders) in found.items():
            yield state, (rules, node.orders if len(orders) == len(left) else tuple(orders))

    def idle_orders(self, place: Place, node: Node, links: Links) -> list[Order | None]:
        """Those in which it has no step."""
        orders = self.rules.orders(place.neighbors, node.orders)
        if not self.steps(place, node, links):
            return list(orders)
        return [o for o in orders if o and not self.steps(place, node._replace(orders=(o,)), links)]

    def _next_hops(self, place: Place, node: Node, links: Links) -> frozenset[int] | None:
        """The neighbours that a route or a backup may name, and that would accept the packet.

        None if the router cannot be in this state, since whatever it sees would make it move on.
        """
        if place.router == DESTINATION or node.is_stopped:
            return frozenset()
        possible = self._possible(place, links, False)
        used = self._used(place.neighbors, node.state, node.orders, possible)
        if used is None:
            return None
        carried = map(set.intersection, used, map(self.table.carrying, links, place.sides))
        return frozenset(compress(place.neighbors, carried))

    def _used_of(
        self, neighbors: tuple[int, ...], state: State, orders: Orders, possible: Possible
    ) -> list[set[View]] | None:
        """For each link, the views under which it is a next hop."""
        used: list[set[View]] | None = None
        for views in product(*possible):
            if (tiers := self.rules.tiers(neighbors, state, views, orders)) is not None:
                used = used or [set() for _ in neighbors]
                for tier in tiers:
                    for port in map(neighbors.index, tier):
                        used[port].add(views[port])
        return used
