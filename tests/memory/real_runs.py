"""Runs a scenario of the exhaustive search on real Routers, with erratic timing."""

from collections import defaultdict
from typing import NamedTuple

from routed.algorithms.state import ISOLATED, NOWHERE
from routed.exploration.rules import neighbor_of
from routed.exploration.scenarios import CUT, DROP, HEAL, SILENCE
from routed.protocol.events import RuleFired
from routed.sim.network import Medium, Network
from routed.topology.model import Link, Topology, loopbacks
from tests.memory import inspection

PREFIX = loopbacks(0)[0]
DELAYS = 0.0005, 0.004, 0.03, 0.15  # on both sides of LSRP's hold times


class Poll(NamedTuple):
    """What a router did for destination 0. A parent is a router, not a session."""

    router: int
    states: list  # after each rule
    sight: dict  # by neighbour, the cost and the mirror
    holds: bool
    hops: list  # by router: whom its kernel's packets reach
    action: str = ""


def sight_of(neighbors, views):
    return {
        v: (view.cost, view.mirror) for v, view in zip(neighbors, views, strict=True) if view.mirror
    }


def plain(state):
    """A state of the model, as in a Poll."""
    return state if state.parent is None else state._replace(parent=neighbor_of(state.parent))


class RealRun(Network):
    def __init__(self, scenario, engine, seed):
        names = [str(router) for router in range(scenario.size)]
        links = [Link((str(a), str(b)), history.cost) for (a, b), history in scenario.links]
        super().__init__(Topology("scenario", names, links), engine, seed, Medium(0.0001, 0.001))
        self.scenario = scenario
        self.polls = []
        self.slowness = defaultdict(float)  # by link and sender
        self._silent = set()  # links that lose datagrams, but carry packets
        self._neighbors = {}  # by router and session
        for link, (_, history) in enumerate(scenario.links):
            if not history.begins_up:
                self.forwarding.no_carrier.add(link)
        self.observers.append(self._record)
        self.start_all()
        assert self.settle()
        self.first_states = [self._state(name) for name in names]

    def play(self, loss=0.0):
        """Schedule the faults. Each end of a link notices them in its own time."""
        self.polls.clear()
        self.medium.loss = loss
        for link, (pair, history) in enumerate(self.scenario.links):
            for end in pair:
                self.slowness[link, str(end)] = self.random.choice(DELAYS)
            time = self.now + self._delay_of_a_fault()
            for fault in history.faults:
                self.at(time, self._befall, link, fault)
                time += 2 * max(DELAYS) + self._delay_of_a_fault()
        for router in map(str, self.scenario.restarts):
            self.at(self.now + self._delay_of_a_fault(), self._restart, router)

    def _delay_of_a_fault(self):
        return self.random.choice(DELAYS) * self.random.uniform(0, 2)

    def _befall(self, link, fault):
        ends = self.topology.links[link].ends
        if fault == CUT:
            self.medium.max_delay = self.random.choice(DELAYS)
            self.cut(link)
            self.medium.max_delay = 0.001
        elif fault == HEAL:
            self._silent.discard(link)
            self.heal(link)
        elif fault in (SILENCE, DROP):
            if fault == SILENCE:
                self._silent.add(link)
            self.give_up(self.random.choice(ends), link)
        else:
            self.set_cost(link, int(fault))

    def give_up(self, name, link):
        for session in inspection.sessions(self.routers[name]) if name in self.routers else ():
            if session.link.interface.index == link:
                inspection.end_session(self, name, session)
                break

    def _restart(self, name):
        self.polls.append(Poll(int(name), [], {}, False, [], "stop"))
        self.stop(name)
        self.at(self.now, self._start_again, name)

    def _start_again(self, name):
        if name in self.routers:
            self.at(self.now + self._delay_of_a_fault(), self._start_again, name)
        else:
            self.polls.append(Poll(int(name), [], {}, False, [], "start"))
            self.start(name)

    def _transmit(self, sender, outgoing):
        if outgoing.interface not in self._silent:
            delay = self.slowness[outgoing.interface, sender]
            self.at(self.now + delay, super()._transmit, sender, outgoing)

    def _state(self, name):
        tree = self.routers[name].forest.trees.get("0")
        return self._plain(name, tree.state) if tree else NOWHERE

    def _plain(self, name, state):
        if state.status == ISOLATED:
            return NOWHERE
        return state._replace(parent=self._neighbors.get((name, state.parent)))

    def _record(self, name, output):
        router, sight = self.routers[name], {}
        for session in inspection.sessions(router):
            self._neighbors[name, session.id] = int(session.link.router)
            if entry := inspection.heard(router, session, "0"):
                mirror = entry.status, entry.distance, entry.points_here
                sight[int(session.link.router)] = session.link.cost, mirror
        states = [
            self._plain(name, event.after)
            for event in output.events
            if isinstance(event, RuleFired) and event.destination == "0"
        ]
        reached = (self.forwarding.next_routers(router, PREFIX) for router in self.topology.routers)
        hops = [set(map(int, routers)) for routers in reached]
        holds = inspection.keeps_former_ranks(router, "0")
        self.polls.append(Poll(int(name), states, sight, holds, hops))
