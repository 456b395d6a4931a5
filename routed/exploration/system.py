"""One scenario as a transition system: its first states, its steps, and what must hold in them."""

from collections.abc import Iterator, Sequence
from itertools import compress, islice, product
from typing import NamedTuple

import networkx as nx

from routed.algorithms.state import CORRECT, NOWHERE, ROOT, State
from routed.exploration.link import End, Ending, Link, Phase, Plan, entry_of, view
from routed.exploration.orders import Order
from routed.exploration.routers import DESTINATION, Links, Node, Place, Routers, Step
from routed.exploration.rules import label_of
from routed.exploration.scenarios import CUT, DROP, HEAL, SILENCE, History, Pair, Scenario

Hops = tuple[frozenset[int], ...]  # by router


class Configuration(NamedTuple):
    nodes: tuple[Node, ...]
    links: Links


class System:
    def __init__(self, routers: Routers, scenario: Scenario) -> None:
        self.routers = routers
        self.scenario = scenario
        self._first_graph, self._last_graph = scenario.first_graph(), scenario.last_graph()
        self._distances = nx.single_source_dijkstra_path_length(self._last_graph, DESTINATION)
        self._all_plans = {link[0]: list(self._plans(*link)) for link in scenario.links}
        self.places: list[Place] = []
        self.ports: list[list[int]] = []  # each router's links, as positions in the scenario
        for router in range(scenario.size):
            ports = {
                a + b - router: position
                for position, ((a, b), _) in enumerate(scenario.links)
                if router in (a, b)
            }
            self.places.append(Place(router, tuple(ports), tuple(int(router > v) for v in ports)))
            self.ports.append(list(ports.values()))

    def starts(self) -> Iterator[Configuration]:
        """Shortest paths before the faults, with each choice among equally good parents."""
        parents, distances = nx.dijkstra_predecessor_and_distance(self._first_graph, DESTINATION)
        choices = [
            [State(CORRECT, int(distances[router]), parent) for parent in parents.get(router, ())]
            or [ROOT if router == DESTINATION else NOWHERE]
            for router in range(self.scenario.size)
        ]
        return map(self.start_from, product(*choices))

    def start_from(self, states: Sequence[State]) -> Configuration:
        """With true mirrors, and no message under way."""
        restarts = self.scenario.restarts
        nodes = tuple(Node(state, restarts.count(router)) for router, state in enumerate(states))
        links = (self._link(pair, history, states) for pair, history in self.scenario.links)
        return Configuration(nodes, tuple(map(self.routers.table.number, links)))

    def _link(self, pair: Pair, history: History, states: Sequence[State]) -> Link:
        plan, *later = self._all_plans[pair]
        ours, theirs = (
            None if far == DESTINATION else entry_of(states[near], label_of(far, 0))
            for near, far in (pair, pair[::-1])
        )
        if history.begins_up:
            ends = End(Phase.UP, plan.costs, ours, theirs), End(Phase.UP, plan.costs, theirs, ours)
        else:
            ends = (
                End(Phase.CONNECTING, plan.costs, ours),
                End(Phase.CONNECTING, plan.costs, theirs),
            )
        return Link(ends, plan.ending, tuple(later))

    def _plans(self, pair: Pair, history: History) -> Iterator[Plan]:
        costs = [history.cost]
        for fault in history.faults:
            if fault in (CUT, SILENCE, DROP):
                bypasses = self.scenario.bypass_costs(pair)
                cut = Ending.BYPASSED if bypasses else Ending.CUT
                dearer = (cost for cost in bypasses if cost > costs[-1])
                yield Plan((*costs, *dearer), cut if fault == CUT else Ending.SILENT)
                del costs[:-1]
            elif fault != HEAL:
                costs.append(int(fault))
        if history.ends_up:
            yield Plan(tuple(costs))

    def steps(self, configuration: Configuration) -> Iterator[tuple[int, Step, Configuration]]:
        nodes, links = configuration
        for router, ports in enumerate(self.ports):
            own = tuple([links[port] for port in ports])
            for step in self.routers.steps(self.places[router], nodes[router], own):
                yield router, step, self.after(configuration, router, step)

    def after(self, configuration: Configuration, router: int, step: Step) -> Configuration:
        nodes, links = list(configuration.nodes), list(configuration.links)
        nodes[router] = step.node
        for port, link in zip(self.ports[router], step.links, strict=True):
            links[port] = link
        return Configuration(tuple(nodes), tuple(links))

    def next_hops(self, configuration: Configuration) -> Hops | None:
        """All that each router may have. None if real routers can be in no covered state."""
        nodes, links = configuration
        hops = []
        for place, node, ports in zip(self.places, nodes, self.ports, strict=True):
            its = self.routers.next_hops(place, node, tuple([links[port] for port in ports]))
            if its is None:
                return None
            hops.append(its)
        return tuple(hops)

    def instants(self, configuration: Configuration) -> Iterator[Hops]:
        """The next hops that can exist together, for which both ends of a link must agree."""
        table = self.routers.table
        for links in product(*map(table.appearances, configuration.links)):
            hops: list[frozenset[int]] = [frozenset()]
            for place, node, ports in islice(
                zip(self.places, configuration.nodes, self.ports, strict=True), 1, None
            ):
                ends = [links[port][side] for port, side in zip(ports, place.sides, strict=True)]
                views, are_carried = zip(*ends, strict=True)
                tiers = (
                    []
                    if node.is_stopped
                    else self.routers.rules.tiers(place.neighbors, node.state, views, node.orders)
                )
                if tiers is None:
                    break
                hops.append(frozenset(compress(place.neighbors, are_carried)) & set().union(*tiers))
            else:
                yield tuple(hops)

    def at_rest(self, configuration: Configuration) -> Configuration:
        """After every fault of a link has been noticed, and every message has arrived."""
        links = map(self.routers.table.at_rest, configuration.links)
        return Configuration(configuration.nodes, tuple(links))

    def wrong_router(self, rest: Configuration) -> int | None:
        """If nobody has to move, one whose state or route differs from those of networkx."""
        idle = []
        for place, node, ports in zip(self.places, rest.nodes, self.ports, strict=True):
            links = tuple([rest.links[port] for port in ports])
            if not (orders := self.routers.idle_orders(place, node, links)):
                return None
            idle.append(orders)
        for router, orders in islice(enumerate(idle), 1, None):
            if not all(self._is_right(rest, router, order) for order in orders):
                return router
        return None

    def shortest_way(self, router: int) -> str:
        if router not in self._distances:
            return "it has no path, and should be isolated"
        hops = " and ".join(map(str, sorted(self._shortest_hops(router))))
        return f"it should be correct at {self._distances[router]}, and send to {hops}"

    def _shortest_hops(self, router: int) -> set[int]:
        return {
            neighbor
            for neighbor, edge in self._last_graph[router].items()
            if self._distances[neighbor] + edge["weight"] == self._distances[router]
        }

    def _is_right(self, quiet: Configuration, router: int, order: Order | None) -> bool:
        node, place, distances = quiet.nodes[router], self.places[router], self._distances
        views = {
            neighbor: view(self.routers.table.links[quiet.links[port]], side)
            for neighbor, side, port in zip(*place[1:], self.ports[router], strict=True)
        }
        tiers = self.routers.rules.tiers(
            place.neighbors, node.state, tuple(views.values()), (order,)
        )
        if router not in distances:
            return node._replace(orders=None) == Node(NOWHERE) and tiers == []
        shortest = self._shortest_hops(router)
        parents = [label_of(neighbor, views[neighbor].session) for neighbor in shortest]
        is_attached = node.state in [(CORRECT, distances[router], parent) for parent in parents]
        return is_attached and tiers is not None and tiers[:1] == [shortest]
