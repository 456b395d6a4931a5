"""Whether the routers come to rest. A search ends even if its states follow each other for ever."""

from typing import Final

from routed.exploration.routers import Step
from routed.exploration.system import Configuration, System
from routed.exploration.user_rules import UserRules
from routed.protocol.routing.engine import Firing

MOST_STEPS: Final = 300
SHOWN_STEPS: Final = 12


class Resting:
    """Tries one run from each state: the routers take turns, and all messages arrive at once."""

    def __init__(self, system: System, rules: UserRules) -> None:
        self._system = system
        self._rules = rules
        self._ending: set[tuple[Configuration, int]] = set()  # with the router that moved last

    def endless_run(self, rest: Configuration) -> tuple[list[tuple[int, Step]], str] | None:
        """Its first steps, and what to say of them."""
        system, last = self._system, 0
        steps: list[tuple[int, Step]] = []
        met: dict[tuple[Configuration, int], int] = {}
        while (rest, last) not in self._ending:
            if (rest, last) in met:
                first = met[rest, last]
                cause = f"the last {len(steps) - first} steps repeat for ever"
                return steps, self._remark(list(met)[first:], steps[first:], cause)
            if len(steps) == MOST_STEPS:
                shown = slice(SHOWN_STEPS)
                cause = f"they go on like this for {MOST_STEPS} steps"
                return steps[shown], self._remark(list(met)[shown], steps[shown], cause)
            met[rest, last] = len(steps)
            possible = list(system.steps(rest))
            if not possible:
                break
            last, step, following = next((s for s in possible if s[0] > last), possible[0])
            steps.append((last, step))
            rest = system.at_rest(following)
        self._ending.update(met)
        return None

    def _remark(
        self, before: list[tuple[Configuration, int]], steps: list[tuple[int, Step]], cause: str
    ) -> str:
        firings: list[Firing] = []
        for (configuration, _), (router, step) in zip(before, steps, strict=True):
            if step.views:
                neighbors, node = self._system.places[router].neighbors, configuration.nodes[router]
                order = self._rules.orders(neighbors, step.node.orders)[0]
                firings += self._rules.firings(neighbors, node.state, step.views, order)
        return str(self._system.routers.design.engine.never_rests(firings, cause))
