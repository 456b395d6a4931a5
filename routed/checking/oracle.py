"""The true shortest paths, from networkx. Shares no logic with the protocol."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import permutations

import networkx as nx

from routed.protocol import prefix as prefixes
from routed.protocol.prefix import Prefix
from routed.topology.model import Hop, Link, Routes


def graph(routers: Collection[str], links: Iterable[tuple[int, Link]]) -> "nx.MultiDiGraph[str]":
    """The given links among the given routers, keyed by their positions."""
    result: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    result.add_nodes_from(routers)
    for index, link in links:
        for a, b in permutations(link.ends, 2):
            if a in result and b in result:
                result.add_edge(a, b, key=index, weight=link.cost)
    return result


def true_routes(
    announced: Mapping[str, Mapping[Prefix, int]], links: Iterable[tuple[int, Link]]
) -> dict[str, Routes]:
    """For each running router, every first hop of a shortest path to each prefix's best origins."""
    hops: dict[str, list[tuple[Hop, int]]] = {router: [] for router in announced}
    cheapest: nx.DiGraph[str] = nx.empty_graph(announced, nx.DiGraph)  # quicker than a multigraph
    edges = graph(announced, links).edges(keys=True, data=True)
    for router, neighbor, index, edge in sorted(edges, key=lambda x: -x[3]["weight"]):
        hops[router].append((Hop(index, neighbor), edge["weight"]))
        cheapest.add_edge(router, neighbor, weight=edge["weight"])
    origins: dict[Prefix, dict[str, int]] = {}
    for router, metrics in announced.items():
        for prefix, metric in metrics.items():
            origins.setdefault(prefix, {})[router] = metric
    distances = {
        origin: nx.single_source_dijkstra_path_length(cheapest, origin)
        for origin, metrics in announced.items()
        if metrics
    }
    routes: dict[str, Routes] = {router: {} for router in announced}
    for prefix, metrics_by_origin in origins.items():
        rank: dict[str, float] = {}
        for origin, metric in metrics_by_origin.items():
            for router, distance in distances[origin].items():
                rank[router] = min(distance + metric, rank.get(router, distance + metric))
        delivering = {
            origin
            for origin, metric in metrics_by_origin.items()
            if metric < prefixes.LAST_RESORT or metric == rank[origin]
        }
        for router in rank.keys() - delivering:
            routes[router][prefix] = frozenset(
                [hop for hop, cost in hops[router] if rank[hop.router] + cost == rank[router]]
            )
    return routes


def true_routes_by_family(
    announced: Mapping[str, Mapping[Prefix, int]],
    links: Collection[tuple[int, Link]],
    links_with_ipv6: Collection[tuple[int, Link]],
) -> dict[str, Routes]:
    """IPv6 takes only the links that carry it. The routers' tables must not be changed."""
    own = tuple((router, tuple(metrics.items())) for router, metrics in announced.items())
    return dict(_by_family(own, tuple(links), tuple(links_with_ipv6)))


@lru_cache(maxsize=1)  # whoever waits for routes asks about the same network again and again
def _by_family(
    own: tuple[tuple[str, tuple[tuple[Prefix, int], ...]], ...],
    links: tuple[tuple[int, Link], ...],
    links_with_ipv6: tuple[tuple[int, Link], ...],
) -> dict[str, Routes]:
    announced = {router: dict(metrics) for router, metrics in own}
    routes = true_routes(announced, links)
    if len(links_with_ipv6) != len(links):
        for name, found in true_routes(announced, links_with_ipv6).items():
            routes[name] = {p: hops for p, hops in routes[name].items() if prefixes.is_ipv4(p)}
            routes[name].update({p: hops for p, hops in found.items() if not prefixes.is_ipv4(p)})
    return routes


def mismatches(actual: Mapping[str, Routes], expected: Mapping[str, Routes]) -> Iterator[str]:
    for router, wanted in expected.items():
        found = actual[router]
        if found == wanted:
            continue
        for prefix in sorted(found.keys() | wanted.keys()):
            if found.get(prefix) != wanted.get(prefix):
                yield (
                    f"{router} to {prefixes.show(prefix)}: {_show(found.get(prefix))}, "
                    f"but should be {_show(wanted.get(prefix))}"
                )


def _show(hops: frozenset[Hop] | None) -> str:
    if hops is None:
        return "no route"
    return " + ".join(f"via {h.router} (link {h.link})" for h in sorted(hops)) or "unreachable"
