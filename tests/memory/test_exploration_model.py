"""The model of the exhaustive search can do all that real Routers do."""

import pytest

from proof.exploration import variants
from routed.exploration.routers import RELEASE, Design, Routers
from routed.exploration.scenarios import parse
from routed.exploration.system import System
from routed.protocol.protection.new_links import NewLinks
from routed.protocol.routing import barrier
from routed.protocol.routing.engine import ENGINES, Rsp
from tests.memory.real_runs import RealRun, plain, sight_of

SEEDS = 4
SCENARIOS = [
    "0-1,cut 0-2:2 1-2",
    "0-1,cut,heal 1-2 1-3 2-3",
    "0-1,cut 1-2,silence 1-3:3 2-3",
    "0-1,cut 1-2,cut 1-3:3 2-3",
    "0-1,3 1-2,drop 2-3 0-3:4",
    "0-1,2,1 1-2,2 0-2:3,heal",
    "0-1,cut 0-2:2 1-2,2",
    "0-1 1-2 1-3 2-3 1,restart",
    "0-1 0-2 1-2,drop 0,restart",
]


class Unexplained(AssertionError):
    pass


class Follower:
    """All states of the model that fit a real run so far."""

    def __init__(self, system, first_states):
        self.system = system
        self.configurations = {system.start_from(first_states)}

    def follow(self, poll):
        if poll.action:
            self.configurations = self._after(
                self.configurations, poll, lambda s: s.rules == poll.action
            )
            return
        # A router that passes the barrier in the middle of a poll takes several steps.
        reached = [self.configurations]
        for state in poll.states:
            earlier = set().union(*reached)
            reached.append(
                self._after(earlier, poll, lambda s, state=state: plain(s.node.state) == state)
            )
        self.configurations = reached[-1]
        if not poll.holds:
            holding = {c for c in self.configurations if c.nodes[poll.router].holds}
            released = self._after(holding, poll, lambda step: step.rules == RELEASE)
            self.configurations = self.configurations - holding | released
        self.configurations = {c for c in self.configurations if self._allows(c, poll.hops)}
        if not self.configurations:
            raise Unexplained(poll)

    def _allows(self, configuration, real_hops):
        hops = self.system.next_hops(configuration)
        return hops is not None and all(map(set.issubset, real_hops, hops))

    def _after(self, configurations, poll, fits):
        system, router = self.system, poll.router
        place = system.places[router]
        return {
            system.after(configuration, router, step)
            for configuration in configurations
            for step in system.routers.all_steps(
                place,
                configuration.nodes[router],
                tuple(configuration.links[port] for port in system.ports[router]),
            )
            if fits(step)
            and (
                poll.action or (step.views and sight_of(place.neighbors, step.views) == poll.sight)
            )
        }


@pytest.fixture(autouse=True)
def new_links_at_their_own_costs(monkeypatch):
    """The model has only the costs that a scenario names, and those of bypasses."""
    monkeypatch.setattr(NewLinks, "avoid", lambda *_: None)


def follow(routers, scenario, engine, seed):
    """Return the rules that the real routers fired."""
    run = RealRun(parse(scenario), engine, seed)
    run.play(loss=0.1 * (seed % 2))
    run.run(2)
    follower = Follower(System(routers, run.scenario), run.first_states)
    for poll in run.polls:
        follower.follow(poll)
    return sum(len(poll.states) for poll in run.polls)


@pytest.mark.parametrize("engine", ENGINES.values())
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_model_follows_real_routers(scenario, engine):
    routers = Routers(Design(engine()))
    for seed in range(SEEDS):
        assert follow(routers, scenario, engine(), seed)


def assert_some_run_is_unexplained(scenario, engine):
    routers = Routers(Design(Rsp()))
    with pytest.raises(Unexplained):
        for seed in range(50):
            follow(routers, scenario, engine, seed)


def test_it_does_not_follow_routers_that_ignore_the_barrier():
    assert_some_run_is_unexplained(SCENARIOS[0], variants.without_barrier(Rsp))


def test_it_does_not_follow_routers_that_do_not_linger(monkeypatch):
    monkeypatch.setattr(barrier, "may_still_send_us", lambda *_: False)
    assert_some_run_is_unexplained(SCENARIOS[2], Rsp())
