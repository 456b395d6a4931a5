"""Node-link JSON, as networkx, d3, TopoHub and meshnet-lab write it."""

import json
import math
import re
from collections.abc import Hashable
from typing import Any

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt
from routed.inputs.values import counted
from routed.topology.formats import unsupported
from routed.topology.model import Demand
from routed.topology.raw import attributes
from routed.topology.raw.graph import RawGraph


def read(source: str, text: str) -> RawGraph:
    limits.check(source, sum(map(text.count, ",[{")), "values", limits.ITEMS)
    limits.check_network(source, links=text.count('"source":'))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise UserError(f"{source}, line {error.lineno}: broken JSON: {error.msg}") from None
    except RecursionError:
        raise limits.too_deep(source) from None
    except ValueError:
        raise UserError(f"{source}: broken JSON: a number has too many digits") from None
    nodes, edges = _lists(source, document)
    limits.check_network(source, len(nodes), len(edges))
    if not nodes:
        named = (edge for edge in edges if isinstance(edge, dict))
        limits.check_network(
            source, len({str(e.get(k)) for e in named for k in ("source", "target")})
        )
    limits.check_brackets(source, re.sub(r'"(?:[^"\\]++|\\.)*+"', "", text))
    return from_node_link(source, document)


def _lists(source: str, document: Any) -> tuple[list[Any], list[Any]]:
    fields = document if isinstance(document, dict) else {}
    if {"hosts", "switches", "links"} <= fields.keys():
        is_miniedit = "application" in fields or "controllers" in fields
        raise unsupported.named(source, "a MiniEdit file" if is_miniedit else "a Mininet topology")
    nodes, edges = fields.get("nodes", []), fields.get("edges", fields.get("links"))
    if not isinstance(nodes, list) or not isinstance(edges, list):
        raise unsupported.unknown(
            source, 'node-link JSON has the lists "nodes" and "edges" or "links"'
        )
    return nodes, edges


def from_node_link(source: str, document: Any) -> RawGraph:
    nodes, edges = _lists(source, document)
    raw = RawGraph(source, "node-link JSON" if nodes else "meshnet-lab JSON")
    for position, node in enumerate(nodes):
        fields = node if isinstance(node, dict) else {"id": node}
        if (key := _key(source, fields.get("id", position))) in raw.nodes:
            raise UserError(f"{source}: two nodes have the id {excerpt(key)}")
        raw.add_node(key, fields)
    # meshnet-lab lists only the nodes that it has something to say about.
    may_lack_nodes = not nodes or (
        document.keys() == {"nodes", "links"}
        and all(isinstance(n, dict) and "id" in n for n in nodes)
    )
    is_directed, declared = document.get("directed") is True, set(raw.nodes)
    for number, edge in enumerate(edges, 1):
        if not isinstance(edge, dict) or edge.get("source") is None or edge.get("target") is None:
            cause = f'edge {number} needs a "source" and a "target"'
            raise (
                UserError(f"{source}: {cause}")
                if number > 1
                else unsupported.unknown(source, cause)
            )
        ends = _end(source, edge["source"], declared), _end(source, edge["target"], declared)
        for end, given in zip(ends, (edge["source"], edge["target"]), strict=True):
            if end not in declared and (not may_lack_nodes or isinstance(given, dict | list)):
                raise UserError(
                    f"{source}: edge {number} ends at {excerpt(end)}, which is not a node"
                )
        raw.add_edge(ends, _with_worse_directions(edge), is_arc=is_directed)
    if nodes and (added := [node for node in raw.nodes if node not in declared]):
        if declared.isdisjoint(end for edge in raw.edges for end in edge.ends):
            raise UserError(f"{source}: edge 1 ends at {excerpt(added[0])}, which is not a node")
        raw.notes.append(
            f'added {counted(len(added), "router")} that "nodes" lacks, such as {excerpt(added[0])}'
        )
    if document.get("multigraph") is not True:
        raw.pair_up_opposites()
    raw.demands = _demands(document.get("graph"))
    return raw


def _demands(graph: Any) -> list[Demand]:
    """TopoHub has them by source, and then by target."""
    given = graph.get("demands") if isinstance(graph, dict) else None
    return [
        Demand(str(source), str(target), str(amount))
        for source, amounts in (given.items() if isinstance(given, dict) else ())
        for target, amount in (amounts.items() if isinstance(amounts, dict) else [("", "")])
    ]


def _with_worse_directions(edge: dict[str, Any]) -> dict[str, Any]:
    """meshnet-lab may give a latency for each end."""
    for name in ("latency", "latency_ms"):
        given = [edge.get(f"{end}_{name}") for end in ("source", "target")]
        if numbers := [value for value in map(attributes.number, given) if value >= 0]:
            return {name: max(numbers), **edge}
    return edge


def _end(source: str, node: Any, declared: set[Hashable]) -> str:
    """Some writers turn 2 into 2.0."""
    key, is_whole = _key(source, node), isinstance(node, float) and node.is_integer()
    return str(int(node)) if is_whole and key not in declared else key


def _key(source: str, node: Any) -> str:
    if isinstance(node, float) and math.isnan(node):
        raise UserError(f"{source}: NaN stands where a node's id should, so a value is missing")
    return str(node).strip()
