"""GML, parsed by networkx."""

import re
from typing import Final

import networkx as nx

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import shortened
from routed.topology.raw.graph import RawGraph

_STRING_OR_COMMENT: Final = r'"[^"]*+"|#.*'
# What networkx raises on files that are well-formed but not a graph.
_UNREADABLE: Final = (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError)


def read(source: str, text: str) -> RawGraph:
    limits.check(source, text.count('"') // 2, "values", limits.ITEMS)
    bare = re.sub(_STRING_OR_COMMENT, "", text)
    pieces = (bare[at : at + limits.MIB] for at in range(0, len(bare), limits.MIB))
    limits.check(source, sum(len(piece.split()) for piece in pieces) // 2, "values", limits.ITEMS)
    limits.check_network(source, *(len(re.findall(rf"{k}\s*+\[", bare)) for k in ("node", "edge")))
    limits.check_brackets(source, bare)
    graph, raw = _parse(source, text), RawGraph(source, "GML")
    for node, attributes in graph.nodes(data=True):
        drawing = attributes.get("graphics")
        if isinstance(drawing, dict):
            raw.add_node(node, {axis: drawing.get(axis) for axis in "xy"})
        raw.add_node(node, attributes)
    is_directed = graph.is_directed()
    if not is_directed and not re.search(r"\bmultigraph\s+1", bare):
        graph = _as_listed_if_both_ways(source, text, graph)
    for a, b, attributes in graph.edges(data=True):
        raw.add_edge((a, b), attributes, is_arc=graph.is_directed())
    raw.is_undirected = not is_directed
    return raw


def _as_listed_if_both_ways(
    source: str, text: str, graph: "nx.Graph[object]"
) -> "nx.Graph[object]":
    """An undirected graph forgets which way its edges were listed, so read it again."""
    if any(graph.number_of_edges(a, b) % 2 for a, b in graph.edges() if a != b):
        return graph
    listed = _parse(source, re.sub(r"\bdirected[ \t]+0", "", text), "directed 1")
    count = listed.number_of_edges
    return listed if all(count(a, b) == count(b, a) for a, b in listed.edges()) else graph


def _parse(source: str, text: str, setting: str = "") -> "nx.Graph[object]":
    # Topology Zoo files have parallel edges without declaring them, and GML proper is ASCII.
    text = re.sub(r"\bmultigraph[ \t]+\d", "", text)
    text = re.sub(r"(?m)^([^#\n]*?\bgraph\s*+\[)", rf"\1 multigraph 1 {setting} ", text, count=1)
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    # Without a point, networkx takes 1e+06 for the number 1, the key e and the number 6.
    text = re.sub(
        rf"{_STRING_OR_COMMENT}|(?<![\w.])(\d++)([eE][-+]?\d)",
        lambda match: f"{match[1]}.0{match[2]}" if match[1] else match[0],
        text,
    )
    try:
        graph: nx.Graph[object] = nx.parse_gml(text, label="id")
    except (*_UNREADABLE, RecursionError) as error:
        cause, where = str(error), source
        if position := re.search(r" at \((\d+), \d+\)", cause):
            cause, where = cause[: position.start()], f"{source}, line {position[1]}"
        elif item := re.match(r"(node|edge) #(\d+)", cause):
            starts = [match.start() for match in re.finditer(rf"\b{item[1]}\s*\[", text)]
            for start in starts[int(item[2]) :][:1]:
                line = text.count("\n", 0, start) + 1
                cause, where = f"this {item[1]}{cause[item.end() :]}", f"{source}, line {line}"
        raise UserError(f"{where}: cannot read it as GML: {shortened(cause, 100)}") from None
    return graph
