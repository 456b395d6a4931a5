"""GraphML, also as yEd writes it. networkx's reader would drop nested graphs and hyperedges."""

from collections.abc import Hashable
from typing import Any

import networkx as nx

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt, quoted
from routed.inputs.values import counted
from routed.topology.raw import places
from routed.topology.raw.graph import Edge, RawGraph
from routed.topology.syntax import xml_trees
from routed.topology.syntax.xml_trees import Element


def read(source: str, text: str) -> RawGraph:
    limits.check_network(source, xml_trees.count(text, "node"), xml_trees.count(text, "edge"))
    root = xml_trees.parse(source, text)
    if not (graphs := root.all("graph")):
        raise UserError(f"{source}: cannot read it as GraphML: it has no <graph>")
    reader = _Reader(source, root)
    if len(graphs) > 1:
        reader.raw.notes.append(f"read only the first of the {len(graphs)} graphs")
    reader.add_graph(graphs[0], is_directed=False)
    return reader.finish()


class _Reader:
    def __init__(self, source: str, root: Element) -> None:
        self.raw = RawGraph(source, "GraphML")
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "hyperedge": {}}
        self._edges: list[Edge] = []
        self._segments: list[Edge] = []
        self._groups: list[str] = []
        for key in root.all("key"):
            identifier = key.require(source, "id")
            name = self._names[identifier] = key.attributes.get("attr.name", identifier)
            for kind, defaults in self._defaults.items():
                is_wanted = kind != "node" or name.casefold() in places.KEYS
                if is_wanted and key.attributes.get("for", "all") in (kind, "all"):
                    defaults.update((name, default.text) for default in key.all("default"))
        edges = sum(1 for tag in ("edge", "hyperedge") for _ in root.below(tag))
        limits.check(source, edges * max(map(len, self._defaults.values())), "values", limits.ITEMS)

    def add_graph(self, graph: Element, is_directed: bool) -> None:
        source = self.raw.source
        if "edgedefault" in graph.attributes:
            is_directed = graph.attributes["edgedefault"] == "directed"
        for element in graph.children:
            if element.tag == "node":
                self.raw.add_node(node := element.require(source, "id"), self._data(element))
                self._groups += [node] * bool(element.all("graph"))
            elif element.tag == "edge":
                ends = element.require(source, "source"), element.require(source, "target")
                is_arc = element.attributes.get("directed", str(is_directed)).lower() in (
                    "true",
                    "1",
                )
                self._edges.append(Edge(ends, self._data(element), element.line, is_arc))
            elif element.tag == "hyperedge":
                members = tuple(end.require(source, "node") for end in element.all("endpoint"))
                self._segments.append(Edge(members, self._data(element), element.line))
            for nested in element.all("graph"):
                self.add_graph(nested, is_directed)

    def _data(self, element: Element) -> dict[str, Any]:
        found: dict[str, Any] = dict(self._defaults[element.tag])
        for data in element.all("data"):
            if (key := data.require(self.raw.source, "key")) not in self._names:
                raise UserError(
                    f"{self.raw.source}, line {data.line}: no <key> has the id {quoted(key)}"
                )
            if not data.children:
                found[self._names[key]] = data.text
            elif label := next(data.below(f"{element.tag.title()}Label"), None):
                found["label"] = label.text
            if geometry := next(data.below("Geometry"), None):
                found |= {axis: geometry.attributes.get(axis) for axis in "xy"}
        return found

    def finish(self) -> RawGraph:
        raw = self.raw
        linked = dict.fromkeys(end for edge in self._edges + self._segments for end in edge.ends)
        if undeclared := [end for end in linked if end not in raw.nodes]:
            raw.notes.append(
                f"added {counted(len(undeclared), 'router')} that no <node> declares, "
                f"such as {excerpt(undeclared[0])}"
            )
        listed = RawGraph(raw.source, raw.format, raw.notes, edges=self._edges)
        listed.pair_up_if_listed_both_ways()
        raw.is_undirected = listed.is_undirected
        for edge in self._in_networkx_order():
            raw.add_edge(*edge)
        raw.add_segments(self._segments)
        for group in self._groups:
            if group not in linked:
                raw.nodes.pop(group, None)
        if self._groups:
            raw.notes.append(
                f"flattened {counted(len(self._groups), 'nested graph')}; "
                "a group is a router only if a link ends at it"
            )
        return raw

    def _in_networkx_order(self) -> list[Edge]:
        """Links are numbered by their order, which stored results and lab addresses depend on."""
        is_directed = all(edge.is_arc for edge in self._edges)
        graph: nx.MultiGraph[Hashable] = nx.MultiDiGraph() if is_directed else nx.MultiGraph()
        graph.add_nodes_from(self.raw.nodes)
        for position, edge in enumerate(self._edges):
            graph.add_edge(edge.ends[0], edge.ends[1], position)
        for node in graph:
            self.raw.add_node(node)
        ordered = ((a, b, self._edges[position]) for a, b, position in graph.edges(keys=True))
        return [edge if edge.is_arc else edge._replace(ends=(a, b)) for a, b, edge in ordered]
