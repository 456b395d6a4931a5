"""REPETITA's .graph files: a table of nodes, and one of edges that refers to them by position.

Its .demands files have a third table of the same kind.
"""

import re
from typing import Final, TypeAlias

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt, quoted
from routed.topology.model import Demand
from routed.topology.raw import places
from routed.topology.raw.attributes import number
from routed.topology.raw.graph import RawGraph
from routed.topology.syntax import tables
from routed.topology.syntax.tables import Row

FORMAT: Final = "REPETITA"
_NEEDED: Final = {"NODES": ("label",), "EDGES": ("src", "dest"), "DEMANDS": ("src", "dest", "bw")}
_NETWORK: Final = ("NODES", "EDGES")
_HEADING: Final = re.compile(r"\s*+(NODES|EDGES|DEMANDS)(?:\s++\S++)?\s*+")
_UNKNOWN_PLACE: Final = (0.0, 0.0)

_Sections: TypeAlias = dict[str, list[tuple[int, str]]]  # their lines, with their numbers


def read(source: str, text: str) -> RawGraph:
    sections = _sections(source, text)
    limits.check_network(source, *(len(sections.get(name, ())) - 2 for name in _NETWORK))
    nodes, edges = (_records(source, name, sections) for name in _NETWORK)

    raw = RawGraph(source, FORMAT, units={"bw": "kbit/s", "delay": "us"})
    raw.demands = _demands(source, sections) if "DEMANDS" in sections else []
    at = [(number(node.get("x", 0)), number(node.get("y", 0))) for _, node in nodes]
    are_degrees = all(map(places.could_be_degrees, at))
    for position, ((_, node), place) in enumerate(zip(nodes, at, strict=True)):
        where = {} if place == _UNKNOWN_PLACE else places.as_attributes(place, are_degrees)
        raw.add_node(str(position), {"label": node["label"], **where})
    if 0 < (unknown := at.count(_UNKNOWN_PLACE)) < len(at):
        raw.notes.append(
            f"took the coordinates 0 0, which {unknown:,} of the routers have, as unknown"
        )
    for line, edge in edges:
        ends = edge.pop("src"), edge.pop("dest")
        for end in ends:
            if end not in raw.nodes:
                raise UserError(
                    f"{source}, line {line}: {quoted(end)} is not a node from 0 to {len(nodes) - 1}"
                )
        edge.pop("label", None)
        raw.add_edge(ends, edge, line, is_arc=True)
    return raw


def demands(source: str, text: str, routers: list[str]) -> list[Demand]:
    name = {str(position): router for position, router in enumerate(routers)}.get
    found = _demands(source, _sections(source, text))
    return [Demand(name(a, a), name(b, b), amount, line) for a, b, amount, line in found]


def _demands(source: str, sections: _Sections) -> list[Demand]:
    records = _records(source, "DEMANDS", sections)
    return [Demand(row["src"], row["dest"], row["bw"], line) for line, row in records]


def _sections(source: str, text: str) -> _Sections:
    sections: _Sections = {}
    current: list[tuple[int, str]] = []
    for line, content in tables.lines(source, text):
        if heading := _HEADING.fullmatch(content):
            current = sections.setdefault(heading[1], [])
        if not content.lstrip().startswith("#"):
            current.append((line, content))
    return sections


def _records(source: str, name: str, sections: _Sections) -> list[tuple[int, dict[str, str]]]:
    rows = [Row(line, content.split()) for line, content in sections.get(name, ())]
    if len(rows) < 2 or not set(_NEEDED[name]) <= set(rows[1].cells):
        raise UserError(
            f"{source}: cannot read it as REPETITA: it needs the line {name}, "
            f"and below that a header with {' and '.join(_NEEDED[name])}"
        )
    title, header, *records = rows
    for line, cells in records:
        if len(cells) != len(header.cells):
            raise UserError(f"{source}, line {line}: expected {excerpt(' '.join(header.cells))}")
    if title.cells[1:] not in ([], [str(len(records))]):
        raise UserError(
            f"{source}, line {title.line}: it announces {excerpt(title.cells[1])} {name.lower()}, "
            f"but {len(records)} follow"
        )
    return [(line, dict(zip(header.cells, cells, strict=True))) for line, cells in records]
