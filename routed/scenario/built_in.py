"""Chooses faults that are worth watching in any topology."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice, pairwise
from random import Random
from typing import Final, NamedTuple

import networkx as nx

from routed.checking import oracle
from routed.errors import UserError
from routed.protocol.corruption import Corruption
from routed.scenario import events
from routed.scenario.model import Event, Scenario
from routed.topology import sources
from routed.topology.model import Topology
from routed.topology.shaping import ShapeChange


class FaultPlan(NamedTuple):
    path: list[str]  # a long one, to the target
    detour: int | None  # a link on it that can be done without
    far_side: list[str]  # holds the target


def plan(topology: Topology, target: str | None = None) -> FaultPlan:
    if not topology.links:
        raise UserError(f"{topology.name} has no links, so there is nothing to route")
    graph = oracle.graph(topology.routers, enumerate(topology.links))

    def farthest_from(router: str) -> str:
        return str(list(nx.single_source_dijkstra_path_length(graph, router))[-1])

    target = target or farthest_from(topology.links[0].ends[0])
    source = farthest_from(target)
    if source == target:
        raise UserError(f"no link leads to {target}; choose another destination")
    path = nx.dijkstra_path(graph, source, target)

    steps = list(pairwise(path))
    middle_first = sorted(range(len(steps)), key=lambda step: abs(step - len(steps) // 2))
    parallel = (topology.links_between(*steps[step]) for step in middle_first)
    cheapest = (min(links, key=lambda link: topology.links[link].cost) for links in parallel)
    detour = next((x for x in islice(cheapest, 20) if _survives(topology, x, source, target)), None)

    by_distance = nx.single_source_dijkstra_path_length(graph, target)
    others = (router for router in by_distance if router != source)
    return FaultPlan(path, detour, list(islice(others, max(1, len(by_distance) // 5))))


def _survives(topology: Topology, lost: int, source: str, target: str) -> bool:
    links = ((index, link) for index, link in enumerate(topology.links) if index != lost)
    return nx.has_path(oracle.graph(topology.routers, links), source, target)


def _plan_for(scenario: Scenario) -> FaultPlan:
    everyone = len(scenario.destinations) == len(scenario.topology.routers)
    return plan(scenario.topology, None if everyone else scenario.destinations[0])


def _story(scenario: Scenario) -> list[Event]:
    topology, chosen = scenario.topology, _plan_for(scenario)
    faults = [events.partition(topology, chosen.far_side), events.heal(topology, ())]
    if chosen.detour is not None:
        faults.insert(0, events.cut_one(topology, chosen.detour))
    return faults


def _corruption(scenario: Scenario) -> list[Event]:
    """A distance that is far too small, then one that is far too large."""
    topology, target = scenario.topology, _plan_for(scenario).path[-1]
    graph = oracle.graph(topology.routers, enumerate(topology.links))
    _, *layers = nx.bfs_layers(graph, target)
    halfway = layers[(len(layers) - 1) // 2]
    victim, too_large = halfway[len(halfway) // 2], sum(link.cost for link in topology.links) + 1
    return [events.corrupt(topology, victim, Corruption(target, wrong)) for wrong in (0, too_large)]


def _random(scenario: Scenario) -> list[Event]:
    topology, random = scenario.topology, Random(scenario.seed)
    faults = []
    for _ in range(5 if topology.links else 0):
        link, router = random.choice(topology.links), random.choice(topology.routers)
        cut = events.cut(topology, link.ends[:2])
        cost = random.randint(1, min(3 * link.cost, 10**7))
        recost = events.link(topology, link.ends[:2], cost, ShapeChange())
        faults.append(random.choice([cut, cut, recost, events.power_off(topology, [router])]))
    return [*faults, events.heal(topology, ())]


def _groups(scenario: Scenario) -> list[Event]:
    """A quarter of the routers join a group, live through the story, and half of them leave."""
    topology, story = scenario.topology, _story(scenario)
    members = Random(scenario.seed).sample(topology.routers, max(2, len(topology.routers) // 4))
    return [events.join(topology, members), *story, events.leave(topology, members[::2])]


BUILT_IN: Final[dict[str, Callable[[Scenario], list[Event]]]] = {
    "story": _story,
    "start": lambda scenario: [],
    "corruption": _corruption,
    "random": _random,
    "groups": _groups,
}


def for_seed(scenario: Scenario, seed: int, varies_network: bool = False) -> Scenario:
    """The same as if it had been loaded with that seed."""
    is_loaded, scenario = seed == scenario.seed and not varies_network, replace(scenario, seed=seed)
    if varies_network:
        scenario.topology = sources.load(f"{scenario.topology.name}@{seed}")
    if scenario.is_built_in and not is_loaded:
        scenario.events = BUILT_IN[scenario.name](scenario)
    return scenario
