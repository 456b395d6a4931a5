"""Regular and random networks, with routers r1, r2, ... and unit costs."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise
from random import Random
from typing import Final, NamedTuple, TypeAlias

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt
from routed.topology.model import Link, Topology

Ends: TypeAlias = Iterable[tuple[int, ...]]  # of each link, by the routers' positions
Places: TypeAlias = Iterable[tuple[float, float]]


class _Plan(NamedTuple):
    """The size is known before anything is built, so that a refusal is quick."""

    routers: int
    links: int  # at most; a LAN counts for each pair that it joins
    ends: Callable[[], Ends]
    places: Callable[[], Places] = tuple


def _line(count: int) -> _Plan:
    return _Plan(count, count - 1, lambda: pairwise(range(count)))


def _ring(count: int) -> _Plan:
    return _Plan(count, count, lambda: [*pairwise(range(count)), (count - 1, 0)])


def _star(count: int) -> _Plan:
    return _Plan(count, count - 1, lambda: ((0, leaf) for leaf in range(1, count)))


def _full(count: int) -> _Plan:
    return _Plan(count, count * (count - 1) // 2, lambda: combinations(range(count), 2))


def _lan(count: int) -> _Plan:
    return _Plan(count, count * (count - 1) // 2, lambda: [tuple(range(count))])


def _random(count: int, seed: int | None = None) -> _Plan:
    """A random tree and as many links again. The same for the same size and seed."""

    def ends() -> Ends:
        random = Random(count if seed is None else f"{count}@{seed}")
        tree = [(random.randrange(node), node) for node in range(1, count)]
        extra = (sorted(random.sample(range(count), 2)) for _ in range(count))
        return dict.fromkeys([*tree, *((a, b) for a, b in extra)])

    return _Plan(count, 2 * count - 1, ends)


def _triangles(triangles: int) -> _Plan:
    """G_k of the FDcD paper: a chain of triangles, and r1 cut off from it."""

    def ends() -> Ends:
        corners = (range(a, a + 3) for a in range(1, 2 * triangles + 1, 2))
        return (pair for triangle in corners for pair in combinations(triangle, 2))

    return _Plan(2 * triangles + 2, 3 * triangles, ends)


def _grid(width: int, height: int | None = None) -> _Plan:
    count = width * (width if height is None else height)

    def ends() -> Ends:
        across = [(node, node + 1) for node in range(count) if (node + 1) % width]
        return sorted(across + [(node, node + width) for node in range(count - width)])

    return _Plan(count, 2 * count, ends, lambda: ((n % width, -(n // width)) for n in range(count)))


def _tree(depth: int, fanout: int = 2) -> _Plan:
    """`depth` links from the root r1 to each leaf. Numbered level by level."""
    if fanout < 2:
        return _line(depth * fanout + 1)
    if depth > limits.ROUTERS.bit_length():
        raise ValueError(f"it has too many routers; the limit is {limits.ROUTERS:,}")
    widths = [fanout**level for level in range(depth + 1)]
    count = sum(widths)
    return _Plan(
        count,
        count - 1,
        lambda: (((child - 1) // fanout, child) for child in range(1, count)),
        lambda: _rows(widths),
    )


def _fat_tree(ports: int) -> _Plan:
    """The switches of Al-Fares et al.'s k-ary fat tree: the core, then aggregation, then edge."""
    if ports % 2:
        raise ValueError("a fat tree's switches have an even number of ports, as in fat-tree/4")
    half = ports // 2
    cores, layer = half * half, ports * half

    def ends() -> Ends:
        for switch in range(layer):
            pod, position = divmod(switch, half)
            for port in range(half):
                yield position * half + port, cores + switch
                yield cores + switch, cores + layer + pod * half + port

    return _Plan(cores + 2 * layer, layer * ports, ends, lambda: _rows([cores, layer, layer]))


def _rows(widths: list[int]) -> Places:
    """Each row spread over the same width, in a drawing twice as wide as high."""
    for level, width in enumerate(widths):
        yield from (((2 * n + 1) / width, -level / (len(widths) - 1)) for n in range(width))


_SHAPES: Final[dict[str, Callable[..., _Plan]]] = {
    "line": _line,
    "ring": _ring,
    "star": _star,
    "full": _full,
    "random": _random,
    "triangles": _triangles,
    "grid": _grid,
    "lan": _lan,
    "tree": _tree,
    "fat-tree": _fat_tree,
    "fattree": _fat_tree,
}
NAMES: Final = tuple(_SHAPES)
EXAMPLES: Final = (
    *("line/5", "ring/8", "star/6", "full/4", "lan/4", "grid/5", "grid/4x6"),
    *("tree/3", "tree/2x4", "fat-tree/4", "random/100", "triangles/4"),
)


def generate(shape: str, size: str) -> Topology:
    name = f"{shape}/{excerpt(size)}"
    match = re.fullmatch(r"([0-9]{1,9})(?:x([0-9]{1,9})|@([0-9]{1,19}))?", size)
    if (
        not match
        or (match[2] and shape not in ("grid", "tree"))
        or (match[3] and shape != "random")
    ):
        raise UserError(
            f"{name}: the size is a number, as in ring/8, grid/4x6, tree/2x4 or random/100@7"
        )
    try:
        plan = _SHAPES[shape](*(int(number) for number in match.groups() if number))
    except ValueError as error:
        raise UserError(f"{name}: {error}") from None
    if plan.routers < 2:
        raise UserError(f"{name}: a network needs at least two routers")
    limits.check_network(name, plan.routers)
    limits.check(name, plan.links, "pairs of neighbours", limits.LINKS)
    routers = [f"r{number + 1}" for number in range(plan.routers)]
    links = [Link(tuple([routers[end] for end in ends])) for ends in plan.ends()]
    places = {r: (float(x), float(y)) for r, (x, y) in zip(routers, plan.places(), strict=False)}
    return Topology(name, routers, links, places=places, format="generator")
