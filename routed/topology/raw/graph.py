"""Nodes and edges as a file has them, and the topology that they mean."""

import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt
from routed.inputs.values import counted
from routed.topology import structure
from routed.topology.model import Demand, Link, Topology
from routed.topology.raw import attributes, costs, names, places, rounding
from routed.topology.raw.attributes import Column, Quantity

NODE_KEYS: Final = places.KEYS.union(names.KEYS)


class Edge(NamedTuple):
    ends: tuple[Hashable, ...]
    attributes: Mapping[str, Any]
    line: int | None = None
    is_arc: bool = False  # one direction of a link


@dataclass
class RawGraph:
    source: str
    format: str
    notes: list[str] = field(default_factory=list)
    nodes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)  # between nodes
    units: dict[str, str] = field(default_factory=dict)  # of attributes, named in lower case
    cost_keys: Sequence[str] = costs.KEYS
    is_built_in: bool = False
    is_undirected: bool = False  # even if all its edges are arcs
    _attributes: int = 0

    def add_node(self, node: Hashable, given: Mapping[str, Any] | None = None) -> None:
        """Or tell more about one that is there."""
        known = self.nodes.setdefault(node, {})
        if len(self.nodes) > limits.ROUTERS:
            raise UserError(f"{self.source} has over {limits.ROUTERS:,} routers, the limit")
        for name, value in reversed(list(given.items())) if given else ():
            if (key := str(name).casefold()) in NODE_KEYS and value is not None and value != "":
                known[key] = value

    def add_edge(
        self,
        ends: Iterable[Hashable],
        given: Mapping[str, Any],
        line: int | None = None,
        is_arc: bool = False,
    ) -> None:
        """Adds its ends too. More than two make a LAN."""
        self.edges.append(edge := Edge(tuple(ends), given, line, is_arc))
        for end in edge.ends:
            if end not in self.nodes:
                self.add_node(end)
        self._attributes += len(given) + len(edge.ends)
        if len(self.edges) > limits.LINKS:
            raise UserError(f"{self.source} has over {limits.LINKS:,} links, the limit")
        if self._attributes > limits.ITEMS:
            raise UserError(f"{self.source} has over {limits.ITEMS:,} values, the limit")

    def add_segments(self, segments: Iterable[Edge]) -> None:
        """Shared media, which may have any number of members."""
        stubs = twice = 0
        for members, given, line, _ in segments:
            ends = dict.fromkeys(members)
            twice += len(ends) < len(members)
            if len(ends) > 1:
                self.add_edge(ends, given, line)
            else:
                stubs += 1
        if twice:
            self.notes.append("a router with several interfaces on one segment has one there")
        if stubs:
            self.notes.append(f"left out {counted(stubs, 'segment')} with fewer than two routers")

    def has_every_edge_both_ways(self) -> bool:
        arcs = Counter(edge.ends for edge in self.edges)
        return bool(arcs) and all(arcs[ends[::-1]] == count for ends, count in arcs.items())

    def pair_up_if_listed_both_ways(self) -> None:
        """For the formats whose files often have parallel links, in whatever direction."""
        if self.has_every_edge_both_ways():
            self.pair_up_opposites()
        elif count := len(_opposites([edge.ends for edge in self.edges if not edge.is_arc])) // 2:
            self.notes.append(
                f"took {counted(count, 'link')} listed in both directions for parallel ones, "
                "since other links are listed once"
            )

    def pair_up_opposites(self, ends: Sequence[tuple[Hashable, ...]] = ()) -> None:
        """An edge and its opposite become one link. `ends` may tell the edges apart better."""
        if not any(edge.is_arc for edge in self.edges):
            self.is_undirected = True
            for position in _opposites(ends or [edge.ends for edge in self.edges]):
                self.edges[position] = Edge(*self.edges[position][:3], True)

    def finish(self, cost_from: str | None = None) -> Topology:
        if not self.nodes:
            raise UserError(f"{self.source} has no routers")
        pairs = sum(math.comb(len(edge.ends), 2) for edge in self.edges)
        limits.check(self.source, pairs, "pairs of neighbours", limits.LINKS)
        return _Finishing(self).topology(cost_from)


class _Finishing:
    def __init__(self, raw: RawGraph) -> None:
        self._raw, self._notes = raw, raw.notes
        self._names = names.choose(raw.nodes, raw.notes)
        self._edges = [edge for edge in raw.edges if edge.ends[0] != edge.ends[1]]
        if loops := len(raw.edges) - len(self._edges):
            raw.notes.append(f"left out {counted(loops, 'link')} from a router to itself")
        self._columns = attributes.by_name((edge.attributes for edge in self._edges), raw.units)
        self._members = _pair_up(self._edges)  # the one or two edges of each link
        name = self._names.__getitem__
        self._ends = [tuple(map(name, self._edges[edges[0]].ends)) for edges in self._members]

    def topology(self, cost_from: str | None) -> Topology:
        raw, lengths, name = self._raw, self._lengths(), self._names.get
        choice = self._choose(cost_from, lengths)
        links = list(map(Link, self._ends, self._costs(choice)))
        self._note_arcs()
        if not raw.is_built_in:
            costs.note_ignored(self._columns, choice, self._notes)
        topology = Topology(
            raw.source,
            list(self._names.values()),
            links,
            self._notes,
            {self._names[n]: p for n, data in raw.nodes.items() if data and (p := places.of(data))},
            {link: lengths[e[0]] for link, e in enumerate(self._members) if e[0] in lengths},
            self._by_link(self._measured(attributes.DELAY), max),
            self._by_link(self._measured(attributes.CAPACITY), min),
            raw.format,
            choice.name if choice else None,
            [Demand(name(a, a), name(b, b), amount, line) for a, b, amount, line in raw.demands],
            not raw.is_undirected and {edge.is_arc for edge in self._edges} == {True},
        )
        if raw.demands and not raw.is_built_in:
            self._notes.append(
                f"only routed whatif uses the file's {counted(len(raw.demands), 'demand')}"
            )
        topology.capacities = {link: rate for link, rate in topology.capacities.items() if rate}
        if note := structure.note_on_parts(topology):
            self._notes.append(note)
        return topology

    def _choose(self, wanted: str | None, lengths: dict[int, float]) -> costs.Choice | None:
        if wanted is not None:
            derived = {"dist": Column("dist", "km", lengths)} if lengths else {}
            return costs.asked_for(self._raw.source, derived | self._columns, wanted)
        present = (self._columns[key] for key in self._raw.cost_keys if key in self._columns)
        return next(map(costs.Choice, present), None)

    def _costs(self, choice: costs.Choice | None) -> list[int]:
        if not choice:
            return [1] * len(self._ends)
        given = costs.weights(choice, len(self._edges), self._where, self._notes)
        weights = [max(given[edges[0]], given[edges[-1]]) for edges in self._members]
        if unequal := sum(given[edges[0]] != given[edges[-1]] for edges in self._members):
            self._notes.append(f"the two directions differ in cost on {counted(unequal, 'link')}")
        exponent = rounding.first_exponent(given)
        if self._raw.is_built_in and not choice.is_asked_for:
            return costs.whole_kilometres(self._ends, weights, exponent, self._notes)
        return costs.whole(choice.name, self._ends, weights, exponent, self._notes)

    def _where(self, position: int) -> str:
        edge = self._edges[position]
        a, b = (self._names[end] for end in edge.ends[:2])
        return f"{self._raw.source}, {f'line {edge.line}' if edge.line else f'{a} to {b}'}"

    def _note_arcs(self) -> None:
        arcs = [len(edges) for edges in self._members if self._edges[edges[0]].is_arc]
        if 2 in arcs:
            self._notes.append(
                "links work both ways, so opposite edges are one link at the higher cost"
            )
        if one_way := arcs.count(1):
            self._notes.append(f"{counted(one_way, 'link')} given one way will work both ways")

    def _lengths(self) -> dict[int, float]:
        lengths = {}
        degrees = {n: p for n, data in self._raw.nodes.items() if (p := places.in_degrees(data))}
        for position, edge in enumerate(self._edges if degrees else ()):
            a, b, *more = map(degrees.get, edge.ends)
            if a and b and not more:
                lengths[position] = places.great_circle(a, b)
        return lengths | self._measured(attributes.LENGTH)

    def _measured(self, quantity: Quantity) -> dict[int, float]:
        if not (column := attributes.find(self._columns, quantity)):
            return {}
        amounts = {edge: column.measure(value, quantity) for edge, value in column.values.items()}
        known = {edge: amount for edge, amount in amounts.items() if 0 <= amount < math.inf}
        name = excerpt(column.name)
        if unreadable := len(amounts) - len(known):
            self._notes.append(f"ignored the unreadable {name} of {counted(unreadable, 'link')}")
        bare = (not math.isnan(attributes.number(column.values[edge])) for edge in known)
        if quantity is not attributes.LENGTH and not column.unit and any(bare):
            self._notes.append(f"the {name} has no unit, and is taken to be in {quantity.usual}")
        return known

    def _by_link(
        self, by_edge: dict[int, float], worse: Callable[[list[float]], float]
    ) -> dict[int, float]:
        links = enumerate(self._members if by_edge else ())
        known = ((link, [by_edge[e] for e in edges if e in by_edge]) for link, edges in links)
        return {link: worse(amounts) for link, amounts in known if amounts}


def _opposites(ends: Sequence[tuple[Hashable, ...]]) -> list[int]:
    """The positions of the edges that each have an opposite one of their own."""
    unused, found = Counter(ends), []
    for position, own in enumerate(ends):
        if unused.get(opposite := own[::-1]) and opposite != own:
            unused[opposite] -= 1
            found.append(position)
    return found


def _pair_up(edges: Sequence[Edge]) -> list[tuple[int, ...]]:
    """The positions of each link's edges. An arc joins the first opposite one that is free."""
    links: list[tuple[int, ...]] = []
    unpaired: dict[tuple[Hashable, ...], deque[int]] = {}
    for position, edge in enumerate(edges):
        if edge.is_arc and (waiting := unpaired.get(opposite := edge.ends[::-1])):
            links[waiting.popleft()] += (position,)
            if not waiting:
                del unpaired[opposite]
            continue
        if edge.is_arc:
            unpaired.setdefault(edge.ends, deque()).append(len(links))
        links.append((position,))
    return links
