"""Chooses what the demo does to a topology: which routers talk, and which links fail."""

from itertools import islice, pairwise
from typing import NamedTuple

import networkx as nx

from routed.errors import UserError
from routed.topology import oracle
from routed.topology.model import Topology


class Storyline(NamedTuple):
    source: str
    target: str
    detour: int | None  # a link between them whose loss they survive
    far_side: list[str]  # holds the target
    border: list[int]


def plan(topology: Topology) -> Storyline:
    if not topology.links:
        raise UserError(f"{topology.name} has no links, so there is nothing to route")
    graph = oracle.graph(topology.routers, enumerate(topology.links))
    path = max(
        (path for _, paths in nx.all_pairs_dijkstra_path(graph) for path in paths.values()), key=len
    )
    source, target = path[0], path[-1]

    on_path = [
        min(topology.links_between(a, b), key=lambda link: topology.links[link].cost)
        for a, b in pairwise(path)
    ]
    middle_first = sorted(on_path, key=lambda link: abs(on_path.index(link) - len(on_path) // 2))
    detour = next((x for x in middle_first if _survives(topology, x, source, target)), None)

    by_distance = nx.single_source_dijkstra_path_length(graph, target)
    others = (router for router in by_distance if router != source)
    far_side = list(islice(others, max(1, len(by_distance) // 5)))
    return Storyline(source, target, detour, far_side, topology.links_leaving(set(far_side)))


def _survives(topology: Topology, lost: int, source: str, target: str) -> bool:
    links = ((index, link) for index, link in enumerate(topology.links) if index != lost)
    return nx.has_path(oracle.graph(topology.routers, links), source, target)
