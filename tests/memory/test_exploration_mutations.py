"""The exhaustive search finds what goes wrong without each safeguard, and so do real Routers."""

from itertools import pairwise

import pytest

from proof.exploration.mutations import MUTATIONS
from routed.exploration.report import describe
from routed.exploration.scenarios import parse
from routed.protocol.routing import barrier
from tests.memory.real_runs import PREFIX, RealRun, plain, sight_of

LOOPING = [m for m in MUTATIONS if not (m.corrupted or m.unwanted)]


@pytest.mark.parametrize("mutation", MUTATIONS, ids=str)
def test_only_the_mutant_has_a_counterexample(mutation):
    violation = mutation.search().violation(mutation.unwanted)
    assert 0 < len(violation.steps) <= 5
    assert bool(violation.loop) == (mutation in LOOPING)

    search = mutation.undone().search()
    assert search.violation(mutation.unwanted) is None and search.states > 1


def test_a_counterexample_is_a_list_of_steps():
    search = MUTATIONS[1].search()
    assert describe(search.system, search.violation()).splitlines() == [
        "Links and faults: 0-1:1,cut 1-2:1,silence 1-3:3 2-3:1",
        "At first 1 is correct at 1 via 0; 2 is correct at 2 via 1; 3 is correct at 3 via 2.",
        "1. 1 sees its child 2 correct at 2+1, 3 correct at 3+3. R_EB: freezing at 1 via 0.",
        "2. 1 sees 3 correct at 3+3. R_EF R_R: correct at 6 via 3.",
        "Packets loop: 1 > 3 > 2 > 1.",
    ]


class MutantRun(RealRun):
    """Its kernels may miss writes."""

    unwritten = ()
    keeps_labels = False

    def _write_kernel(self, name, router, output):
        if self.keeps_labels:
            output.labels = None
        if int(name) not in self.unwritten:
            super()._write_kernel(name, router, output)

    def stall(self, name):
        """Its daemon gets no processor time for the rest of the run, which is under a second."""
        del self.routers[name]


def one_end_gives_up(run):
    run.stall("2")
    run.run(0.02)
    run.give_up("1", 1)


def a_bypass_gets_no_answer(run):
    run.stall("2")
    run.run(0.02)
    run.cut(1)


def the_cost_rises_before_the_grandchild_has_heard(run):
    run.slowness[3, "2"] = 1
    run.run(0.02)
    run.set_cost(1, 2, ["1"])


def the_cost_rises_while_the_child_is_slow(run):
    run.run(0.013)  # it has acknowledged, and its own hold time is not over
    run.stall("2")
    run.set_cost(1, 2, ["1"])


AFTER_THE_FIRST_CUT = {
    "0-1,cut 0-2:2 1-2": lambda run: None,
    "0-1,cut 1-2": lambda run: run.stall("2"),
    "0-1,cut 1-2,silence 1-3:3 2-3": one_end_gives_up,
    "0-1,cut 1-2,cut 1-3:3 2-3": a_bypass_gets_no_answer,
    "0-1,cut 1-2,2 1-3:3 2-3": the_cost_rises_before_the_grandchild_has_heard,
    "0-1,cut 1-2,2 1-3:4 2-3": the_cost_rises_while_the_child_is_slow,
}


def real_run(mutation, violation):
    design, scenario = mutation.design, parse(mutation.scenario)
    runs = (MutantRun(scenario, mutation.undone().design.engine, seed) for seed in range(50))
    run = next(r for r in runs if r.first_states == [n.state for n in violation.start.nodes])
    for router in run.routers.values():
        router.set_engine(design.engine)
    run.unwritten = () if design.writes_kernel_first else violation.unwritten
    run.keeps_labels = not design.removes_end_rule
    run.polls.clear()
    run.cut(0)
    AFTER_THE_FIRST_CUT[mutation.scenario](run)
    run.run(0.7)
    return run


@pytest.mark.parametrize("mutation", LOOPING, ids=str)
def test_real_routers_take_the_same_steps_to_the_same_loop(mutation, monkeypatch):
    search = mutation.search()
    violation = search.violation()
    assert not real_run(mutation.undone(), violation).loops

    if not mutation.design.lingers:
        monkeypatch.setattr(barrier, "may_still_send_us", lambda *_: False)
    run = real_run(mutation, violation)
    places, steps = search.system.places, [poll for poll in run.polls if poll.states]
    assert [(p.router, p.states[-1], p.sight) for p in steps[: len(violation.steps)]] == [
        (router, plain(step.node.state), sight_of(places[router].neighbors, step.views))
        for router, step in violation.steps
    ]
    hops, loop = steps[len(violation.steps) - 1].hops, violation.loop
    assert all(hop in hops[router] for router, hop in pairwise((*loop, loop[0])))
    assert any(found.prefix == PREFIX for _, found in run.loops)
