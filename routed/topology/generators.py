"""Regular and random networks, with routers r1, r2, ... and unit costs."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise
from random import Random
from typing import Final, TypeAlias

from routed.errors import UserError
from routed.topology.model import Link, Topology

MOST_LINKS: Final = 2_000_000
Pairs: TypeAlias = Iterable[tuple[int, int]]


def _line(count: int) -> Pairs:
    return pairwise(range(count))


def _ring(count: int) -> Pairs:
    return [*_line(count), (count - 1, 0)]


def _star(count: int) -> Pairs:
    return ((0, leaf) for leaf in range(1, count))


def _full(count: int) -> Pairs:
    return combinations(range(count), 2)


def _random(count: int) -> Pairs:
    """A random tree and as many links again. The same for the same size."""
    random = Random(count)
    tree = [(random.randrange(node), node) for node in range(1, count)]
    extra = (sorted(random.sample(range(count), 2)) for _ in range(count))
    return dict.fromkeys([*tree, *((a, b) for a, b in extra)])


def _triangles(count: int) -> Pairs:
    """G_k of the FDcD paper: a chain of triangles, and r1 cut off from it."""
    return (pair for a in range(1, count - 1, 2) for pair in combinations(range(a, a + 3), 2))


_SHAPES: Final[dict[str, Callable[[int], Pairs]]] = {
    "line": _line,
    "ring": _ring,
    "star": _star,
    "full": _full,
    "random": _random,
    "triangles": _triangles,
}
NAMES: Final = (*_SHAPES, "grid", "lan")


def generate(shape: str, size: str) -> Topology:
    name = f"{shape}/{size}"
    match = re.fullmatch(r"([0-9]{1,9})(?:x([0-9]{1,9}))?", size)
    if not match or (match[2] and shape != "grid"):
        raise UserError(f"{name}: the size is a number, as in ring/8, grid/5 or grid/4x6")
    width = int(match[1])
    count = {"grid": width * int(match[2] or width), "triangles": 2 * width + 2}.get(shape, width)
    if count < 2:
        raise UserError(f"{name}: a network needs at least two routers")
    if (count * count // 2 if shape in ("full", "lan") else 2 * count) > MOST_LINKS:
        raise UserError(f"{name} is too large: the limit is {MOST_LINKS:,} links")
    routers = [f"r{number + 1}" for number in range(count)]
    if shape == "lan":
        return Topology(name, routers, [Link(tuple(routers))])
    places = {}
    if shape == "grid":
        across = [(node, node + 1) for node in range(count) if (node + 1) % width]
        pairs: Pairs = sorted(across + [(node, node + width) for node in range(count - width)])
        places = {r: (float(n % width), float(-(n // width))) for n, r in enumerate(routers)}
    else:
        pairs = _SHAPES[shape](count)
    links = [Link((routers[a], routers[b])) for a, b in pairs]
    return Topology(name, routers, links, places=places)
