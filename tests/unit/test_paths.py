import json
from fractions import Fraction
from functools import partial
from itertools import pairwise
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routed.paths import NoPath, acp, fscp, rscp
from tests.support import complaint, routed

every = pytest.mark.parametrize(
    "find",
    [acp, rscp, partial(rscp, order="position"), fscp],
    ids=["acp", "id", "position", "fscp"],
)


def shuffled(graph, random):
    """The same graph, built in another order."""
    return {
        a: {b: graph[a][b]["weight"] for b in random.sample(list(graph[a]), len(graph[a]))}
        for a in random.sample(list(graph), len(graph))
    }


@every
@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_paths_are_shortest_and_converge_on_graphs_full_of_ties(find, seed):
    random = Random(seed)
    grid = nx.grid_2d_graph(random.randint(1, 6), random.randint(2, 6))
    grid.add_edges_from(random.sample(list(grid), 2) for _ in range(random.randrange(4)))
    names = random.sample(range(99), len(grid))
    graph = nx.relabel_nodes(grid, {node: f"n{n}" for node, n in zip(grid, names, strict=True)})
    dearest = random.choice([1, 2, 3])
    for _, _, link in graph.edges(data=True):
        link["weight"] = random.randint(1, dearest)
    u, v = random.choices(list(graph), k=2)
    known = nx.single_source_dijkstra_path_length(graph, u)

    path = find(shuffled(graph, random), u, v)
    assert (path[0], path[-1]) == (u, v)
    assert sum(graph[a][b]["weight"] for a, b in pairwise(path)) == known[v]
    assert find(shuffled(graph, random), v, u) == path[::-1]
    assert find(graph, u, v, known) == path


def test_each_algorithm_makes_its_own_choice():
    """Worked by hand, on three ways from u to v."""
    graph = nx.Graph()
    for way in ("uazyv", "uxwbv", "ucdev"):
        nx.add_path(graph, way)
    assert "".join(acp(graph, "u", "v")) == "uxwbv"  # the least node just before v
    assert "".join(rscp(graph, "u", "v")) == "".join(fscp(graph, "u", "v")) == "uazyv"
    assert "".join(rscp(graph, "u", "v", order="position")) == "ucdev"


@every
def test_a_path_thousands_of_hops_long(find):
    graph = nx.path_graph(2000)  # in the order of the ids, which is the deepest case
    assert find(graph, 0, 1999) == list(range(2000))


@pytest.mark.parametrize("find", [rscp, fscp])
def test_known_distances_spare_the_rest_of_the_graph(find):
    graph = {0: {1: 5, 9: 1}, 1: {0: 5, 2: 5}, 2: {1: 5}, 9: None}
    assert find(graph, 0, 2, {0: 0, 1: 5, 2: 10, 9: 1}) == [0, 1, 2]


@every
def test_decimal_weights_tie_exactly(find):
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 0.1), (1, 2, 0.2), (2, 5, 0.3), (0, 3, 0.3), (3, 5, 0.3)])
    assert find(graph, 0, 5) == find(graph, 5, 0)[::-1]
    assert find({0: {1: Fraction(1, 3)}, 1: {0: Fraction(1, 3)}}, 0, 1) == [0, 1]


@every
def test_bad_arguments(find):
    with pytest.raises(NoPath):
        find({1: {}, 2: {}}, 1, 2)
    for arguments, cause in (
        (({1: {}}, 1, 2), "2 is not in the graph"),
        (({1: {2: 0}, 2: {1: 0}}, 1, 2), "not positive"),
        (({1: {2: 0.5}, 2: {1: 0.5}}, 1, 2), "integers or fractions"),
        (({1: {2: 1}, 2: {3: 1}, 3: {}}, 1, 3), "undirected"),
        ((nx.DiGraph([(1, 2)]), 1, 2), "undirected"),
        (({1: {2: 1}, 2: {1: 1}}, 1, 2, {2: 0, 1: 1}), "not those from 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            find(*arguments)


def test_the_command_on_a_topology():
    there, back = (
        json.loads(routed("path", *ends, "grid/3", "--json").stdout)
        for ends in (("r1", "R9"), ("r9", "r1"))
    )
    assert there["hops"] == back["hops"][::-1] and there["cost"] == 4
    assert (
        routed("path", "r1", "r2", "ring/4", "--without=r2,r1").stdout
        == "r1 > r4 > r3 > r2\ncost 3\n"
    )
    for arguments, cause in (
        (["r3", "--without=r1,r2"], "no path leads from r1 to r3 without that link"),
        (["r3", "--without=r1,r3"], "no link joins r1 and r3"),
        (["r3", "--without=r1"], "two ends"),
        (["r7"], "has no router 'r7'"),
    ):
        assert cause in complaint(
            routed("path", "--topology=line/3", "r1", *arguments, check=False)
        )
