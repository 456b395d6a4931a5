"""Every small network with every set of faults, once up to the naming of its routers."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, permutations, product
from typing import NamedTuple, TypeAlias

import networkx as nx

from routed.exploration.scenarios import CUT, DROP, HEAL, SILENCE, History, Pair, Scenario

Graph: TypeAlias = tuple[Pair, ...]


class Family(NamedTuple):
    """All connected graphs of one size with the given costs, and up to so many faults."""

    routers: int
    costs: tuple[int, ...]
    faults: int
    drops: int  # how many of the faults may be drops
    restarts: int  # likewise

    def __str__(self) -> str:
        costs = " or ".join(map(str, self.costs))
        limits = {"drops": self.drops, "restarts": self.restarts}
        lower = "".join(
            f", {kind} <= {most}" if most else f", no {kind}"
            for kind, most in limits.items()
            if most < self.faults
        )
        return f"{self.routers} routers, cost {costs}, faults <= {self.faults}{lower}"

    def graphs(self) -> list[Graph]:
        graphs = (graph for graph in nx.graph_atlas_g() if len(graph) == self.routers)
        return [tuple(sorted(graph.edges)) for graph in graphs if nx.is_connected(graph)]

    def scenarios(self, graph: Graph) -> Iterator[Scenario]:
        symmetries = _symmetries(Scenario(tuple((pair, History(1)) for pair in graph)))
        for costs in product(map(History, self.costs), repeat=len(graph)):
            network = Scenario(tuple(zip(graph, costs, strict=True)))
            if _is_least(network, symmetries):
                yield from self._with_faults(network)

    def _with_faults(self, network: Scenario) -> Iterator[Scenario]:
        symmetries = _symmetries(network)
        for count in range(self.restarts + 1):
            for restarts in combinations_with_replacement(range(self.routers), count):
                for links in self._spread(network.links, self.faults - count):
                    scenario = Scenario(links, restarts)
                    drops = sum(history.faults.count(DROP) for _, history in links)
                    if drops <= self.drops and _is_least(scenario, symmetries):
                        yield scenario

    def _spread(
        self, links: Sequence[tuple[Pair, History]], faults: int
    ) -> Iterator[tuple[tuple[Pair, History], ...]]:
        if not links or not faults:
            yield tuple(links)
            return
        pair, first = links[0]
        for history in self._continuations(first, faults):
            for rest in self._spread(links[1:], faults - len(history.faults)):
                yield ((pair, history), *rest)

    def _continuations(self, history: History, faults: int) -> Iterator[History]:
        yield history
        if not faults:
            return
        # A link can get dearer even where all begin at the same cost.
        costs = {*self.costs, self.costs[0] + 1} - {history.last_cost}
        possible = [CUT, SILENCE, DROP, *map(str, sorted(costs))] if history.ends_up else [HEAL]
        for fault in possible if history.faults else [*possible, HEAL]:
            longer = History(history.cost, (*history.faults, fault))
            yield from self._continuations(longer, faults - 1)


def seen_from(scenario: Scenario, destination: int) -> tuple[Scenario, tuple[int, ...]]:
    """The standard form of the scenario in which that router is 0, and each router's new name."""
    links = tuple(
        (pair, _as_cuts(history) if destination in pair else history)
        for pair, history in scenario.links
    )
    plain = scenario._replace(links=links)
    namings = (names for names in permutations(range(scenario.size)) if names[destination] == 0)
    return min((plain.renamed(names), names) for names in namings)


def _as_cuts(history: History) -> History:
    """A destination sends no packet to anybody, so it is the same how its link fails."""
    same = {SILENCE: (CUT,), DROP: (CUT, HEAL)}
    faults = (cut for fault in history.faults for cut in same.get(fault, (fault,)))
    return History(history.cost, tuple(faults))


def _symmetries(scenario: Scenario) -> list[tuple[int, ...]]:
    namings = permutations(range(scenario.size))
    return [names for names in namings if scenario.renamed(names) == scenario]


def _is_least(scenario: Scenario, symmetries: list[tuple[int, ...]]) -> bool:
    return all(scenario <= scenario.renamed(names) for names in symmetries)
