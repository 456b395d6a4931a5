"""Visits every state of a system, nearest first, so that a counterexample is a short one."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Final, NamedTuple

import networkx as nx

from routed.algorithms.state import State
from routed.exploration.link_table import LinkTable
from routed.exploration.resting import Resting
from routed.exploration.routers import Links, Node, Step
from routed.exploration.system import Configuration, Hops, System
from routed.exploration.user_rules import UserRules

MOST_STATES: Final = 500_000
MOST_UNDER_WAY: Final = 30
STATES_FOR_A_LOOP: Final = 20  # after an endless run was found, since a loop tells more


class Violation(NamedTuple):
    start: Configuration
    steps: list[tuple[int, Step]]  # with the router that takes each
    loop: tuple[int, ...] = ()
    unwritten: tuple[int, ...] = ()  # routers in the loop whose kernel still has its first route
    remark: str = ""  # what is wrong, if not a loop


class Unwanted(NamedTuple):
    """Something to look for besides loops and wrong quiet states."""

    description: str
    holds_in: Callable[[list[State]], bool]


@cache
def loop_in(hops: Hops) -> tuple[int, ...]:
    graph = nx.DiGraph((router, hop) for router, its in enumerate(hops) for hop in its)
    return tuple(next(nx.simple_cycles(graph), ()))


class Antichain:
    """The states of the links that were met with one state of the routers."""

    def __init__(self, table: LinkTable, links: int) -> None:
        self._table = table
        self._count = 0
        self._members: list[dict[int, int]] = [{} for _ in range(links)]  # a bit for each

    def covering(self, links: Links) -> int:
        """A bit for each member that covers them all."""
        candidates, coverers = -1, self._table.coverers
        for link, members in zip(links, self._members, strict=True):
            wider = 0
            for other in members.keys() & coverers[link]:
                wider |= members[other]
            if not (candidates := candidates & wider):
                break
        return candidates

    def add(self, links: Links) -> None:
        for link, members in zip(links, self._members, strict=True):
            self._table.enrol(link)
            members[link] = members.get(link, 0) | 1 << self._count
        self._count += 1


class Search:
    def __init__(self, system: System, starts: Iterable[Configuration] | None = None) -> None:
        self.system = system
        self.states = 0
        self.forwardings: set[tuple[tuple[Node, ...], Hops]] = set()
        self._starts = list(starts or system.starts())
        self._came_from: dict[Configuration, tuple[Configuration, int, Step] | None] = {}
        self._antichains: dict[tuple[Node, ...], Antichain] = {}
        self._waiting: deque[Configuration] = deque()

    def configurations(self) -> Iterator[tuple[Configuration, Hops]]:
        """Between them, they cover every state that can be reached."""
        for start in self._starts:
            self._meet(start, None)
        while self._waiting:
            configuration = self._waiting.popleft()
            if self._antichains[configuration.nodes].covering(configuration.links).bit_count() > 1:
                continue
            if (hops := self.system.next_hops(configuration)) is None:
                if self._came_from[configuration]:
                    continue
                hops = ()  # a corrupted start, which its router leaves at once
            self.states += 1
            self.forwardings.add((configuration.nodes, hops))
            yield configuration, hops
            for router, step, following in self.system.steps(configuration):
                if following not in self._came_from:
                    self._meet(following, (configuration, router, step))

    def _meet(self, new: Configuration, origin: tuple[Configuration, int, Step] | None) -> None:
        self._came_from[new] = origin
        antichain = self._antichains.get(new.nodes)
        if antichain is None:
            antichain = Antichain(self.system.routers.table, len(new.links))
            self._antichains[new.nodes] = antichain
        if not antichain.covering(new.links):
            antichain.add(new.links)
            self._waiting.append(new)

    def violation(self, unwanted: Unwanted | None = None) -> Violation | None:
        system, rested, rules = self.system, set(), self.system.routers.rules
        resting = Resting(system, rules) if isinstance(rules, UserRules) else None
        endless: Violation | None = None
        last_state = 0
        writes_first = system.routers.design.writes_kernel_first
        for configuration, hops in self.configurations():
            if (loop_in(hops) or not writes_first) and (violation := self._loop(configuration)):
                return violation
            if unwanted and unwanted.holds_in([node.state for node in configuration.nodes]):
                return self.path_to(configuration)._replace(remark=unwanted.description)
            if (rest := system.at_rest(configuration)) not in rested:
                rested.add(rest)
                if (wrong := system.wrong_router(rest)) is not None:
                    right = system.shortest_way(wrong)
                    remark = f"Once all messages have arrived, {wrong} stays wrong: {right}."
                    return self.path_to(configuration)._replace(remark=remark)
                if resting and not endless and (run := resting.endless_run(rest)):
                    path = self.path_to(configuration)
                    endless = path._replace(steps=path.steps + run[0], remark=run[1])
                    last_state = self.states + STATES_FOR_A_LOOP
            if endless and self.states >= last_state:
                break
            if resting and (excess := self._excess(configuration)):
                remark = f"The search gives up, with {excess}."
                return endless or self.path_to(configuration)._replace(remark=remark)
        return endless

    def _excess(self, configuration: Configuration) -> str | None:
        """A user's engine may have infinitely many states."""
        links = map(self.system.routers.table.links.__getitem__, configuration.links)
        if any(len(end.inbox) > MOST_UNDER_WAY for link in links for end in link.ends):
            return f"over {MOST_UNDER_WAY} messages under way on one link"
        return (
            f"over {MOST_STATES:,} states in this scenario" if self.states > MOST_STATES else None
        )

    def _loop(self, configuration: Configuration) -> Violation | None:
        """Without kernel first, each kernel has either its present route or still its first."""
        path = self.path_to(configuration)
        first = self.system.next_hops(path.start) or ()
        writes_first = self.system.routers.design.writes_kernel_first
        for hops in self.system.instants(configuration):
            if loop := loop_in(hops if writes_first else tuple(map(frozenset.union, first, hops))):
                onward = zip(loop, loop[1:] + loop[:1], strict=True)
                late = tuple(router for router, hop in onward if hop not in hops[router])
                return path._replace(loop=loop, unwritten=late)
        return None

    def path_to(self, configuration: Configuration) -> Violation:
        steps = []
        while origin := self._came_from[configuration]:
            configuration, router, step = origin
            steps.append((router, step))
        return Violation(configuration, steps[::-1])
