"""Converging paths: `f(graph, u, v)` is a shortest path, and the reverse of `f(graph, v, u)`.

A graph maps each node to its neighbours, and those to costs, alike in both directions. Nodes must
be comparable, and costs positive integers or fractions. An undirected networkx graph will do too,
with costs in the attribute `weight`.

`distances` are those from `u`, if the caller has them already. They spare the run of Dijkstra's
algorithm, which is nearly all of the work.

All three raise `NoPath` if there is none, and `ValueError` for other bad arguments.
"""

from fractions import Fraction
from typing import Any, Literal

from routed.algorithms import converging
from routed.algorithms.converging import Distances, Graph, Node, NoPath

__all__ = ["NoPath", "acp", "fscp", "rscp"]


def acp(graph: Graph, u: Node, v: Node, distances: Distances | None = None) -> list[Node]:
    """Asymmetric: both ends search from the lesser one, so only that one can use its distances."""
    return converging.acp(_checked(graph, u, v, distances), u, v, distances)


def rscp(
    graph: Graph,
    u: Node,
    v: Node,
    distances: Distances | None = None,
    order: Literal["id", "position"] = "id",
) -> list[Node]:
    """Recursive: splits at the least node between the ends, or at the one nearest the middle."""
    if order not in converging.ORDERS:
        raise ValueError(f"the order is 'id' or 'position', not {order!r}")
    graph = _checked(graph, u, v, distances)
    known = distances or converging.distances_until(graph, u, v)
    return converging.rscp(graph, u, v, known, converging.ORDERS[order])


def fscp(graph: Graph, u: Node, v: Node, distances: Distances | None = None) -> list[Node]:
    """Fast: splits once, and finds each half as `acp` would."""
    graph = _checked(graph, u, v, distances)
    return converging.fscp(graph, u, v, distances or converging.distances_until(graph, u, v))


def _checked(graph: Any, u: Node, v: Node, distances: Distances | None) -> Graph:
    for node in (u, v):
        if node not in graph:
            raise ValueError(f"{node!r} is not in the graph")
    if distances is not None and distances.get(u) != 0:
        raise ValueError(f"the distances are not those from {u!r}")
    if not hasattr(graph, "edges"):
        return graph  # type: ignore[no-any-return]
    if graph.is_directed():
        raise ValueError("the graph must be undirected")
    costs: dict[Node, dict[Node, Any]] = {node: {} for node in graph}
    for a, b, weight in graph.edges(data="weight", default=1):
        cost = Fraction(str(weight)) if isinstance(weight, float) else weight
        costs[a][b] = costs[b][a] = min(cost, costs[a].get(b, cost))
    return costs
