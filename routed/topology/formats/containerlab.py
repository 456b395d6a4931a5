"""containerlab's topology files. Bridges become LANs."""

import re
import shlex
from fnmatch import fnmatchcase
from typing import Any, Final, NamedTuple

import networkx as nx

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import quoted, some_of
from routed.inputs.values import counted
from routed.topology import annotations
from routed.topology.formats import daemon_flags, unsupported
from routed.topology.raw.graph import Edge, RawGraph
from routed.topology.syntax import yaml_trees
from routed.topology.syntax.yaml_trees import Table

_BRIDGE_KINDS: Final = ("bridge", "ovs-bridge")
_OUTSIDE: Final = ("host", "macvlan", "mgmt-net")
_WITH_DEFAULT: Final = re.compile(r"(?<!\$)\$\{(\w++):?[-=]([^{}\n]*+)\}")
_TEMPLATE: Final = re.compile(r"\{\{-? *(?:range|if|end|\$|\.)")


class _End(NamedTuple):
    node: str
    interface: str


def read(source: str, text: str) -> RawGraph:
    variables = dict(_WITH_DEFAULT.findall(text))
    text = _WITH_DEFAULT.sub(r"\2", text)
    text = re.sub(r"(?<!\$)\$\{(\w++)\}", lambda x: variables.get(x[1], x[0]), text)
    try:
        top = yaml_trees.parse(source, text)
    except UserError:
        if _TEMPLATE.search(text):
            raise unsupported.named(source, "a containerlab template", "render it first") from None
        raise
    if not isinstance(top.get("topology"), Table) or "nodes" not in top["topology"]:
        raise unsupported.unknown(source, "a containerlab file has nodes under topology")
    raw = _Reader(top.table("topology")).read()
    if variables:
        raw.notes.append(
            f"took the default of {some_of(variables, 3)}, not the environment's value"
        )
    return raw


class _Reader:
    def __init__(self, topology: Table) -> None:
        self._topology = topology
        self._raw = RawGraph(topology.source, "containerlab")
        self._flags: dict[str, daemon_flags.Flags] = {}  # by router
        self._bridges: set[str] = set()

    def read(self) -> RawGraph:
        raw, nodes = self._raw, self._topology.table("nodes")
        entries = self._topology.sequence("links")
        limits.check_network(raw.source, len(nodes), len(entries))
        for name in nodes:
            self._add_node(name, nodes.table(name))
        links = [(ends, entry) for entry in entries if (ends := self._ends(entry))]
        if outside := len(entries) - len(links):
            raw.notes.append(f"left out {counted(outside, 'link')} to the host or outside the lab")
        if not all(flags.router_id for flags in self._flags.values()):
            raw.notes.append("every node but a bridge is a router, whatever its kind")
        if self._bridges:
            raw.notes.append("the routers on a bridge, or on bridges that are joined, share a LAN")
        raw.add_segments(self._segments(links))
        return raw

    def _add_node(self, name: str, node: Table) -> None:
        topology = self._topology
        group = topology.table("groups").table(node.text("group"))
        defaults = topology.table("defaults")
        kind = node.text("kind") or group.text("kind") or defaults.text("kind")
        command = node.text("cmd")
        try:
            flags = daemon_flags.parse(shlex.split(command) if "--router-id" in command else ())
        except ValueError:
            raise node.error("a quotation mark in cmd is not closed") from None
        # An export's LAN is a container that makes a bridge and then only sleeps.
        steps = (step for step in node.sequence("exec") if isinstance(step, str))
        is_switch = node.get("entrypoint") == "sleep" and any("type bridge" in s for s in steps)
        if kind in _BRIDGE_KINDS or is_switch:
            self._bridges.add(name)
            return
        self._flags[name] = flags
        labels = node.scalars("labels")
        drawn = {"x": labels.get("graph-posX"), "y": labels.get("graph-posY")}
        on_earth = {"lon": labels.get("graph-geoCoordinateLng")}
        on_earth["lat"] = labels.get("graph-geoCoordinateLat")
        given = drawn | on_earth | annotations.attributes(labels)
        self._raw.add_node(name, given | {"name": flags.router_id, "label": None})

    def _ends(self, entry: Any) -> list[_End] | None:
        """None for a link that leaves the lab."""
        if not isinstance(entry, Table):
            raise self._topology.error('each link needs endpoints, as in ["r1:eth1", "r2:eth1"]')
        if "endpoint" in entry and "endpoints" not in entry:
            return None
        ends = [_end(entry, endpoint) for endpoint in entry.sequence("endpoints")]
        if len(ends) != 2:
            raise entry.error(f"a link has two endpoints, but this has {len(ends)}")
        unknown = [
            e.node for e in ends if e.node not in self._flags and e.node not in self._bridges
        ]
        for node in unknown:
            if node not in _OUTSIDE:
                raise entry.error(f"the link ends at {quoted(node)}, which is not a node")
        return None if unknown else ends

    def _segments(self, links: list[tuple[list[_End], Table]]) -> list[Edge]:
        """A LAN has the position of its first link."""
        joined: nx.utils.UnionFind[str] = nx.utils.UnionFind()
        for ends, _ in links:
            joined.union(*(end.node for end in ends if end.node in self._bridges))
        segments: dict[str | int, list[tuple[list[_End], Table]]] = {}
        for position, link in enumerate(links):
            bridges = (joined[end.node] for end in link[0] if end.node in self._bridges)
            segments.setdefault(next(bridges, position), []).append(link)
        return list(map(self._segment, segments.values()))

    def _segment(self, links: list[tuple[list[_End], Table]]) -> Edge:
        members = [end for ends, _ in links for end in ends if end.node in self._flags]
        given: dict[str, str] = {}
        for _, entry in reversed(links):
            given |= annotations.attributes(entry.scalars("vars") | entry.scalars("labels"))
        costs = [self._flags[node].cost(interface, fnmatchcase) for node, interface in members]
        given |= daemon_flags.link_cost(costs)
        return Edge(tuple(end.node for end in members), given, links[0][1].line)


def _end(entry: Table, endpoint: Any) -> _End:
    if isinstance(endpoint, Table):
        return _End(endpoint.text("node"), endpoint.text("interface"))
    if not isinstance(endpoint, str):
        raise entry.error('an endpoint is a node and an interface, as in "r1:eth1"')
    node, _, interface = endpoint.partition(":")
    return _End(node.strip(), interface.strip())
