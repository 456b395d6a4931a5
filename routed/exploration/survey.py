"""Checks scenarios: with each router as the destination, and each pair as origins of a prefix."""

import gc
from itertools import permutations
from typing import Final

from routed.exploration.families import seen_from
from routed.exploration.origins import Origins, Standings, among, standings
from routed.exploration.report import describe, describe_prefix_loop
from routed.exploration.routers import Design, Routers
from routed.exploration.scenarios import Scenario
from routed.exploration.search import Search
from routed.exploration.system import System

MOST_LINK_STATES: Final = 150_000  # to remember from earlier searches, which bounds the memory


class Counterexample(Exception):
    """Its text is a list of steps."""


class Survey:
    def __init__(self, design: Design, origins: Origins | None = None) -> None:
        self.states = 0
        self.routers = Routers(design)
        self.origins = origins or Origins()
        self.trees: dict[Scenario, set[Standings]] = {}  # those searched

    def check(self, scenario: Scenario, destinations: tuple[int, ...] = ()) -> None:
        routers = range(scenario.size)
        rooted = {router: seen_from(scenario, router) for router in destinations or routers}
        trees = {router: self._tree(standard) for router, (standard, _) in rooted.items()}
        for origins in (
            permutations(trees, 2) if scenario.size > 3 else ()
        ):  # or none is left to loop
            others = [router for router in routers if router not in origins]
            first, second = (
                among(trees[origin], tuple(rooted[origin][1][router] for router in others))
                for origin in origins
            )
            if loop := self.origins.loop(first, second):
                raise Counterexample(describe_prefix_loop(scenario, origins, loop))

    def _tree(self, scenario: Scenario) -> set[Standings]:
        if scenario not in self.trees:
            if len(self.routers.table.links) > MOST_LINK_STATES:
                self.routers = Routers(self.routers.design)
                gc.collect()
            search = Search(System(self.routers, scenario))
            if violation := search.violation():
                raise Counterexample(describe(search.system, violation))
            self.states += search.states
            self.trees[scenario] = {standings(*forwarding) for forwarding in search.forwardings}
        return self.trees[scenario]
