"""A counterexample in words."""

from collections.abc import Iterator
from typing import Final

from routed.algorithms.state import ISOLATED, STATUS_NAMES, State
from routed.exploration.link import View
from routed.exploration.origins import PrefixLoop, Standing
from routed.exploration.routers import RELEASE, START, STOP
from routed.exploration.rules import neighbor_of
from routed.exploration.scenarios import Scenario
from routed.exploration.search import Violation
from routed.exploration.system import System

LEGEND: Final = (
    "(0 is the destination. a-b:w is a link of cost w, followed by its faults and new costs. "
    "2+1 is a neighbour's distance and the link's cost.)"
)


def describe(system: System, violation: Violation) -> str:
    lines = [f"Links and faults: {system.scenario}", *_steps(system, violation)]
    lines += _orders(violation)
    lines += (f"{router} has not yet written its new route." for router in violation.unwritten)
    return "\n".join([*lines, violation.remark or _loop(violation.loop)])


def describe_prefix_loop(scenario: Scenario, origins: tuple[int, ...], found: PrefixLoop) -> str:
    others = [router for router in range(scenario.size) if router not in origins]
    lines = [f"Links and faults: {scenario}"]
    for origin, metric, tree in zip(origins, found.metrics, found.trees, strict=True):
        standings = (f"{r} is {_standing(its)}" for r, its in zip(others, tree, strict=True))
        lines.append(f"Towards origin {origin}, with metric {metric}: {'; '.join(standings)}.")
    return "\n".join([*lines, _loop(tuple(others[position] for position in found.loop))])


def _steps(system: System, violation: Violation) -> Iterator[str]:
    states = [f"{r} is {_state(node.state)}" for r, node in enumerate(violation.start.nodes)]
    yield f"At first {'; '.join(states[1:])}."
    for number, (router, step) in enumerate(violation.steps, 1):
        if step.rules in (STOP, START, RELEASE):
            yield f"{number}. {router} {step.rules}s."
        else:
            views = map(_view, system.places[router].neighbors, step.views)
            sight = ", ".join(filter(None, views)) or "nobody"
            yield f"{number}. {router} sees {sight}. {step.rules}: {_state(step.node.state)}."


def _orders(violation: Violation) -> Iterator[str]:
    """Of the routers whose steps depend on them."""
    for router, orders in {r: step.node.orders for r, step in violation.steps}.items():
        if orders and (order := orders[0]):
            ids, names = (", ".join(map(str, neighbors)) for neighbors in order)
            yield f"The neighbours of {router} are {ids} by id, and {names} by router id."


def _loop(loop: tuple[int, ...]) -> str:
    return f"Packets loop: {' > '.join(map(str, (*loop, loop[0])))}."


def _standing(standing: Standing) -> str:
    if standing.distance is None:
        return "isolated"
    return "frozen" if standing.distance == float("inf") else f"at {standing.distance}"


def _state(state: State) -> str:
    if state.status == ISOLATED:
        return "isolated"
    parent = "" if state.parent is None else f" via {neighbor_of(state.parent)}"
    return f"{STATUS_NAMES[state.status]} at {state.distance}{parent}"


def _view(neighbor: int, view: View) -> str:
    if view.mirror is None:
        return ""
    status, distance, is_child = view.mirror
    return f"{'its child ' * is_child}{neighbor} {STATUS_NAMES[status]} at {distance}+{view.cost}"
