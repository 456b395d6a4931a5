"""Which tree shows an event best."""

from collections.abc import Mapping
from typing import Final

import networkx as nx

from routed.protocol.corruption import CORRUPTED
from routed.topology.model import Topology
from routed.view.phase import Faults, Phase

_ASKED_FOR: Final = (CORRUPTED, "join", "leave")  # the rules that are an event themselves


def _largest_part(topology: Topology, faults: Faults) -> set[str]:
    graph = nx.empty_graph(topology.routers)
    for index, link in enumerate(topology.links):
        if index not in faults.cut and index not in faults.silent:
            nx.add_path(graph, (end for end in link.ends if end not in faults.down))
    parts: list[set[str]] = list(nx.connected_components(graph))
    return max(parts, key=len)


def focus(topology: Topology, phase: Phase, activity: Mapping[str, int]) -> str | None:
    """The tree that the event names, or else the busiest whose destination is never cut off.

    Seen from a destination that is cut off, the routers beside it would be the healthy ones.
    """
    states = (phase.faults_before, *(event.faults for event in phase.events))
    parts = (_largest_part(topology, faults) for faults in states)
    connected = {f"router:{name}" for name in set.intersection(*parts)}

    def merit(subject: str) -> tuple[bool, bool, int]:
        is_named = any(step.rule in _ASKED_FOR for step in phase.steps.get(subject, ()))
        return is_named, subject in connected, activity[subject]

    return max(activity, key=merit, default=None)
