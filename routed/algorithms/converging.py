"""Shortest paths on which both ends agree without a word between them.

The algorithms Acp, Rscp and Fscp, from the paper that docs/paths.md cites. `routed.paths` is the
public way in, and checks the arguments.
"""

from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from typing import Any, Final, TypeAlias

Node: TypeAlias = Any  # hashable, and ordered among themselves
Graph: TypeAlias = Mapping[Node, Mapping[Node, Any]]  # to neighbours, to exact positive costs
Distances: TypeAlias = Mapping[Node, Any]  # from one node
Order: TypeAlias = Callable[[Node, Any, Any], Any]  # of a node, by its distances to the two ends

ORDERS: Final[dict[str, Order]] = {
    "id": lambda node, to_u, to_v: node,
    "position": lambda node, to_u, to_v: (abs(to_u - to_v), node),
}


class NoPath(ValueError):
    """The two nodes are not connected."""


def distances_until(graph: Graph, u: Node, v: Node) -> Distances:
    """Dijkstra's algorithm from u, stopped at v: all that is nearer is known by then."""
    settled: dict[Node, Any] = {}
    tentative, queue = {u: 0}, [(0, u)]
    while queue and v not in settled:
        distance, node = heappop(queue)
        if node not in settled:
            settled[node] = distance
            for other, cost in graph[node].items():
                if cost <= 0:
                    raise ValueError(f"the cost from {node!r} to {other!r} is not positive")
                if other not in tentative or distance + cost < tentative[other]:
                    tentative[other] = distance + cost
                    heappush(queue, (distance + cost, other))
    return settled


def _length(from_u: Distances, u: Node, v: Node) -> Any:
    if v not in from_u:
        raise NoPath(f"no path leads from {u!r} to {v!r}")
    if isinstance(from_u[v], float) and not from_u[v].is_integer():
        raise ValueError("costs must be integers or fractions: floats tie differently at each end")
    return from_u[v]


def _before(graph: Graph, from_u: Distances, w: Node) -> list[Node]:
    """The nodes that come just before w on shortest paths from u."""
    distance = from_u[w]
    found = [x for x, cost in graph[w].items() if cost > 0 and from_u.get(x) == distance - cost]
    if distance and not found:
        raise ValueError(f"the distances do not fit the graph at {w!r}; is it undirected?")
    return found


def unique_path(graph: Graph, from_u: Distances, v: Node) -> list[Node]:
    """From v back to u."""
    path = [v]
    while before := _before(graph, from_u, path[-1]):
        path.append(min(before))
    return path


def unique_node(
    graph: Graph, from_u: Distances, u: Node, v: Node, order: Order
) -> tuple[Node, Distances]:
    """The least node between u and v, and the distances from v to all that lies between."""
    total = from_u[v]
    from_v, queue = {v: 0}, [v]
    for w in queue:
        for x in _before(graph, from_u, w):
            if x not in from_v:
                from_v[x] = total - from_u[x]
                queue.append(x)
    inner = (x for x in queue[1:] if x != u)
    return min(inner, key=lambda x: order(x, from_u[x], from_v[x])), from_v


def acp(graph: Graph, u: Node, v: Node, from_u: Distances | None) -> list[Node]:
    first, last = sorted((u, v))
    known = from_u if from_u is not None and first == u else distances_until(graph, first, last)
    _length(known, first, last)
    path = unique_path(graph, known, last)
    return path[::-1] if first == u else path


def rscp(graph: Graph, u: Node, v: Node, from_u: Distances, order: Order) -> list[Node]:
    """With a stack in place of recursion, which could be as deep as the path is long."""
    _length(from_u, u, v)
    path, parts = [u], [(from_u, u, v, True)] if u != v else []
    while parts:
        from_a, a, b, leads_to_b = parts.pop()
        if graph[a].get(b) == from_a[b]:
            path.append(b if leads_to_b else a)
        else:
            w, from_b = unique_node(graph, from_a, a, b, order)
            halves = [(from_b, b, w, not leads_to_b), (from_a, a, w, leads_to_b)]
            parts += halves if leads_to_b else halves[::-1]
    return path


def fscp(graph: Graph, u: Node, v: Node, from_u: Distances) -> list[Node]:
    if u == v:
        return [u]
    if graph[u].get(v) == _length(from_u, u, v):
        return [u, v]
    w, from_v = unique_node(graph, from_u, u, v, ORDERS["id"])
    return unique_path(graph, from_u, w)[::-1] + unique_path(graph, from_v, w)[1:]
