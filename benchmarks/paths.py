"""The experiment of the converging-paths paper: grid skeletons with random links added."""

import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Final, TypeAlias

import click
import networkx as nx
from matplotlib.figure import Figure as Chart

from benchmarks import report
from routed.cli.tables import Figure, print_table
from routed.paths import acp, fscp, rscp

Graph: TypeAlias = dict[int, dict[int, int]]

SKELETON_COST: Final = 100
ALGORITHMS: Final[dict[str, Callable[..., list[int]]]] = {
    "Acp": acp,
    "Rscp by id": rscp,
    "Rscp by position": partial(rscp, order="position"),
    "Fscp": fscp,
}


def network(side: int, links_per_node: int, random: Random) -> Graph:
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    graph = {node: dict.fromkeys(grid[node], SKELETON_COST) for node in grid}
    missing = links_per_node * len(graph) - grid.number_of_edges()
    while missing > 0:
        a, b = random.sample(range(len(graph)), 2)
        if b not in graph[a]:
            graph[a][b] = graph[b][a] = random.randrange(1, SKELETON_COST)
            missing -= 1
    return graph


def milliseconds(graph: Graph, pairs: int, random: Random) -> dict[tuple[bool, str], float]:
    """Per path, by whether distances are known. Each pair is asked from both of its ends."""
    reference = nx.Graph((a, b, {"weight": w}) for a in graph for b, w in graph[a].items())
    spent = {(is_known, name): 0.0 for is_known in (True, False) for name in ALGORITHMS}
    for _ in range(pairs):
        ends = random.sample(range(len(graph)), 2)
        for u, v in (ends, ends[::-1]):
            distances = nx.single_source_dijkstra_path_length(reference, u)
            for is_known, name in random.sample(list(spent), len(spent)):
                began = time.process_time()
                ALGORITHMS[name](graph, u, v, distances if is_known else None)
                spent[is_known, name] += 1000 * (time.process_time() - began) / (2 * pairs)
    return spent


@click.command()
@click.option("--pairs", type=click.IntRange(1), default=100, show_default=True)
def paths(pairs: int) -> None:
    """m = 10n with growing n, and n = 900 with growing degree."""
    random = Random(0)
    series = {
        "nodes, with m = 10n": {side**2: (side, 10) for side in (10, 20, 30, 40, 50)},
        "mean degree, with n = 900": {2 * ratio: (30, ratio) for ratio in (2, 5, 10, 20, 40)},
    }
    chart = Chart((9, 5.5), layout="constrained")
    for panels, (axis, cases) in zip(chart.subplots(2, 2), series.items(), strict=True):
        times = {x: milliseconds(network(*c, random), pairs, random) for x, c in cases.items()}
        for panel, is_known in zip(panels, (True, False), strict=True):
            title = f"Distances {'known' if is_known else 'not known'}"
            for name, marker in zip(ALGORITHMS, "os^D", strict=True):
                figures = [spent[is_known, name] for spent in times.values()]
                panel.plot(list(times), figures, marker=marker, markersize=4, label=name)
            panel.set(xlabel=axis, ylabel="ms per path", yscale="log", title=title)
            rows = (
                (x, *(Figure(f"{spent[is_known, name]:.3f}") for name in ALGORITHMS))
                for x, spent in times.items()
            )
            click.echo(f"\n{title}, in ms:")
            print_table((axis, *ALGORITHMS), rows)
    chart.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    chart.savefig(report.place("paths.png"), dpi=100)
