"""One replay: its events, and each router's steps in each tree."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from routed.view.bypass_history import BypassHistory
from routed.view.route_history import RouteHistory


class TreeState(NamedTuple):
    status: str
    distance: int | None = None
    parent: str | None = None
    link: int | None = None
    is_member: bool = False


class Step(NamedTuple):
    milliseconds: float
    router: str
    rule: str
    state: TreeState


class Faults(NamedTuple):
    """And all else about the network that a command or a scenario can change."""

    cut: list[int]
    silent: list[int]
    down: list[str]
    costs: Mapping[int, int] = {}  # by link; one that is left out keeps the cost that it had
    impairments: Mapping[int, str] = {}  # by link, in words such as "delay 5 ms, loss 1%"


class Event(NamedTuple):
    milliseconds: float
    title: str | None  # None if no command or scenario brought it about
    faults: Faults  # from then on


@dataclass
class Phase:
    title: str
    began_at: float
    before: dict[str, dict[str, TreeState]]
    faults_before: Faults
    events: list[Event]  # the first begins the phase
    bypasses: BypassHistory
    routes: RouteHistory
    steps: dict[str, list[Step]] = field(default_factory=dict)
    omitted: dict[str, int] = field(default_factory=dict)
    after: dict[str, dict[str, TreeState]] = field(default_factory=dict)
    zero: float = 0.0  # the milliseconds from which the page counts

    @property
    def faults(self) -> Faults:
        return self.events[-1].faults

    def milliseconds(self, when: float) -> float:
        return round(1000 * (when - self.began_at), 2)

    def describe_tree(self, subject: str, router: str | None = None) -> dict[str, Any]:
        """Of one router, or of all."""

        def states(trees: Mapping[str, Mapping[str, TreeState]]) -> list[tuple[str, TreeState]]:
            return [item for item in trees.get(subject, {}).items() if router in (None, item[0])]

        steps = (step for step in self.steps.get(subject, ()) if router in (None, step.router))
        return {
            "before": states(self.before),
            "after": states(self.after),
            "steps": sorted(steps, key=lambda step: step.milliseconds),
            "omitted": self.omitted.get(subject, 0),
        }
