"""The campaign's trials for loss: that they pass, and that they can fail."""

import pytest

from routed.algorithms.state import CORRECT
from routed.protocol.protection.label_distribution import Distribution
from routed.protocol.protection.link_probes import LinkProbes
from routed.protocol.routing.engine import Rsp
from routed.protocol.routing.table import Table
from routed.sim.campaign import Campaign
from routed.sim.loss_trial import LossTrial

SEEDS = range(8)


def lost(engine, seeds=SEEDS):
    for seed in seeds:
        trial = LossTrial(seed, engine)
        trial.network.start_all()
        assert trial.network.settle()
        trial.play()
        assert trial.network.settle() and not trial.network.loops
        if trial.loss:
            yield trial.loss


def test_one_fault_among_restarts_and_announcements_loses_nothing(engine):
    assert list(lost(engine, range(60))) == []


@pytest.mark.parametrize(
    ("protocol", "seed"),
    [
        pytest.param("rsp", 10125, id="a bypass outlasts a repair that waits next door"),
        pytest.param("lsrp", 4232, id="a bypass outlasts a repair that ends at the last moment"),
        pytest.param("fdcd", 1600, id="a router restarts while it is isolated but forwarding"),
        pytest.param("fdcd", 9922, id="a restarted router is offered a parent above its ceiling"),
        pytest.param("fdcd", 613, id="a daemon is told to restart as soon as it has started"),
        pytest.param("fdcd", 682, id="a daemon moves in its last step"),
        pytest.param("rsp", 9171, id="a router restarts while its trees are provisional"),
    ],
)
def test_a_restart_beside_a_repair_loses_nothing(engine, seed):
    assert list(lost(engine, [seed])) == []


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1742, id="a bypass is withdrawn as its link fails"),
        pytest.param(3681, id="a link fails just after a router of its detour has gone"),
        pytest.param(7839, id="two neighbours are told to restart during a wave"),
    ],
)
def test_a_schedule_of_the_campaign_loses_nothing(seed):
    verdict = Campaign()(seed)
    assert verdict.trial and not (verdict.failure or verdict.loss)


def without_backups(patch):
    patch.setattr(Table, "_protect", lambda self, prefixes: self.unprotected.clear())


def without_label_rules(patch):
    patch.setattr(LinkProbes, "verdict", lambda *_: True)  # or no link would be protected
    table = Distribution.table
    patch.setattr(Distribution, "table", lambda self: table(self)._replace(incoming={}))


def without_frozen_parents(patch):
    def next_hops(self, state, neighbors):
        return [v for v in neighbors if v.distance < state.distance and v.status == CORRECT]

    patch.setattr(Rsp, "next_hops", next_hops)


@pytest.mark.parametrize(
    ("mutate", "cause"),
    [
        (without_backups, "no backup"),
        (without_label_rules, "broken path"),
        (without_frozen_parents, "unreachable"),
    ],
)
def test_a_trial_finds_the_loss(monkeypatch, mutate, cause):
    mutate(monkeypatch)
    assert any(cause in loss for loss in lost(Rsp()))
