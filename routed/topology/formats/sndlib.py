"""SNDlib networks, in the native format and in XML. Admissible paths are of no use here."""

import math
import re
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import quoted
from routed.topology.model import Demand
from routed.topology.raw import places
from routed.topology.raw.attributes import number
from routed.topology.raw.graph import Edge, RawGraph
from routed.topology.syntax import tables, xml_trees

_NODE: Final = re.compile(r"([^\s()]++)\s*+(?:\(\s*+([^\s(),]++)[\s,]++([^\s()]++)\s*+\))?")
_LINK: Final = re.compile(
    r"[^\s()]++\s*+\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)([^()]*+)(?:\(([^()]*+)\))?"
)
_HEADING: Final = re.compile(r"(NODES|LINKS|DEMANDS)\s*\(\s*(\)?)")
_FIGURES: Final = ("capacity", "capacity_cost", "routing_cost", "setup_cost")
_MODULE: Final = ("module_capacity", "module_cost")  # of the first that can be installed


class _Node(NamedTuple):
    name: str
    place: places.Place
    line: int


def read_native(source: str, text: str) -> RawGraph:
    sections, is_closed = _sections(source, text)
    if not sections.keys() >= {"NODES", "LINKS"}:
        lack = "it needs NODES and LINKS" if is_closed else "a section is not closed with )"
        raise UserError(f"{source}: cannot read it as an SNDlib network: {lack}")
    limits.check_network(source, len(sections["NODES"]), len(sections["LINKS"]))
    nodes, links = [], []
    for line, content in sections["NODES"]:
        if not (node := _NODE.fullmatch(content)):
            raise UserError(f"{source}, line {line}: expected a node, as in `Ulm ( 9.99 48.40 )`")
        nodes.append(_Node(node[1], (number(node[2]), number(node[3])), line))
    for line, content in sections["LINKS"]:
        link = _LINK.fullmatch(content)
        if not link or len(link[3].split()) not in (0, len(_FIGURES)):
            raise UserError(
                f"{source}, line {line}: expected a link, as in `L1 ( Ulm Bonn ) 0 0 1 0 ( )`"
            )
        figures = dict(zip(_FIGURES, link[3].split(), strict=False))
        figures.update(zip(_MODULE, (link[4] or "").split(), strict=False))
        links.append(Edge((link[1], link[2]), figures, line))
    raw = RawGraph(source, "SNDlib", demands=_demands(sections.get("DEMANDS", [])))
    if not is_closed:
        raw.notes.append("left out the last section, which is not closed with )")
    return _network(raw, nodes, links, may_be_degrees=True)


def native_demands(source: str, text: str) -> list[Demand]:
    sections, _ = _sections(source, text)
    if "DEMANDS" not in sections:
        raise UserError(f"{source} has no section from `DEMANDS (` to `)`")
    return _demands(sections["DEMANDS"])


def _demands(lines: list[tuple[int, str]]) -> list[Demand]:
    """Each is like `D1 ( Ulm Bonn ) 1 195.0 UNLIMITED`, where the 1 is the unit of routing."""
    found = ((line, _LINK.fullmatch(content)) for line, content in lines)
    return [
        Demand(x[1], x[2], "".join(x[3].split()[1:2]), line) if x else Demand("", "", "", line)
        for line, x in found
    ]


def _sections(source: str, text: str) -> tuple[dict[str, list[tuple[int, str]]], bool]:
    """Those that are closed, and whether the last one is."""
    sections: dict[str, list[tuple[int, str]]] = {}
    name, lines = None, list[tuple[int, str]]()
    for line, whole in tables.lines(source, text):
        content = whole.partition("#")[0].strip()
        if name is None and (heading := _HEADING.fullmatch(content)):
            name, lines, content = heading[1], [], heading[2]
        if name and content == ")":
            sections[name], name = lines, None
        elif name and content:
            lines.append((line, content))
    return sections, name is None


def read_xml(source: str, text: str) -> RawGraph:
    limits.check_network(source, xml_trees.count(text, "node"), xml_trees.count(text, "link"))
    root = xml_trees.parse(source, text)
    structure = next(root.below("networkStructure"), None)
    if not structure:
        raise UserError(f"{source}: cannot read it as SNDlib: it has no <networkStructure>")
    nodes = [
        _Node(n.require(source, "id"), (number(_inner(n, "x")), number(_inner(n, "y"))), n.line)
        for n in structure.below("node")
    ]
    kinds = {element.attributes.get("coordinatesType") for element in structure.all("nodes")}
    links = list(_xml_links(structure))
    raw = RawGraph(source, "SNDlib XML", demands=xml_demands(root))
    return _network(raw, nodes, links, "pixel" not in kinds)


def xml_demands(root: xml_trees.Element) -> list[Demand]:
    return [
        Demand(_inner(x, "source"), _inner(x, "target"), _inner(x, "demandValue"), x.line)
        for x in root.below("demand")
    ]


def _xml_links(structure: xml_trees.Element) -> Iterator[Edge]:
    for link in structure.below("link"):
        paths = (
            *(("preInstalledModule", tag) for tag in ("capacity", "cost")),
            *((tag,) for tag in ("routingCost", "setupCost")),
            *(("addModule", tag) for tag in ("capacity", "cost")),
        )
        figures = {
            key: _inner(link, *path) for key, path in zip(_FIGURES + _MODULE, paths, strict=True)
        }
        yield Edge((_inner(link, "source"), _inner(link, "target")), figures, link.line)


def _inner(element: xml_trees.Element, tag: str, *deeper: str) -> str:
    if not (found := next(element.below(tag), None)):
        return ""
    return _inner(found, *deeper) if deeper else found.text


def _network(
    raw: RawGraph, nodes: list[_Node], links: list[Edge], may_be_degrees: bool
) -> RawGraph:
    known = [node.place for node in nodes if not math.isnan(sum(node.place))]
    are_degrees = may_be_degrees and all(map(places.could_be_degrees, known))
    for name, place, line in nodes:
        if name in raw.nodes:
            raise UserError(f"{raw.source}, line {line}: two nodes are called {quoted(name)}")
        raw.add_node(name, places.as_attributes(place, are_degrees))
    # The native format writes 0 for a figure that is not given.
    used = {
        key for link in links for key, value in link.attributes.items() if value and number(value)
    }
    for ends, figures, link_line, _ in links:
        for end in ends:
            if end not in raw.nodes:
                raise UserError(f"{raw.source}, line {link_line}: {quoted(end)} is not a node")
        given: dict[str, Any] = {key: value or 0 for key, value in figures.items() if key in used}
        raw.add_edge(ends, given, link_line)
    raw.cost_keys = ("routing_cost",)
    raw.pair_up_if_listed_both_ways()
    return raw
