"""Lost hellos and lost neighbours, judged by what the simulated links really did."""

from types import SimpleNamespace

import pytest

from routed.algorithms.state import CORRECT, NOWHERE, State
from routed.daemon.management import fault_metrics
from routed.daemon.telemetry.outages import Outages
from routed.daemon.telemetry.statistics import Statistics
from routed.protocol.adjacency import history
from routed.protocol.events import RuleFired
from routed.protocol.messages import wire
from tests.memory.links import LinkNetwork


def records(network, name):
    return {record.router: record for record in network.routers[name].view.history(network.now)}


def failures(network, name):
    known = network.routers[name].view.history(network.now)
    return {record.failure: record.router for record in known if record.failure}


def outages_of(network, name):
    """As its daemon would work them out."""
    outages = Outages(Statistics())
    outages.set_failures(failures(network, name))
    for when, router, event in network.events:
        if router == name and type(event) is RuleFired:
            outages.declare_unreachable(when)
            outages.note_rule(event, when)
    outages.declare_unreachable(network.now)
    return outages


def repair_time(network, name, neighbor):
    (failure,) = (f for f, router in failures(network, name).items() if router == neighbor)
    return outages_of(network, name).repair_times(network.now)[failure]


@pytest.mark.parametrize("kind", ["plain", "lan", "named", "named without multicast", "measured"])
def test_lost_hellos_are_counted_in_their_direction_and_move_no_route(kind):
    links = "a-b-c a-d d-b" if kind == "lan" else "a-b a-d d-b"
    network = LinkNetwork(links, measure=wire.MEASURE_DELAY * (kind == "measured"))
    if kind.startswith("named"):
        network.named = {("a", 0): "b", ("a", 1): "d", ("d", 2): "b"}
        network.has_multicast = kind == "named"
    network.started().run(10)
    before = records(network, "b")["a"].hellos.received
    network.lose(0, 0.1, senders="a")
    network.run(300)

    hellos = records(network, "b")["a"].hellos
    assert 0.06 < hellos.lost / (hellos.lost + hellos.received - before) < 0.14
    lossy = {
        (x, y) for x in network.routers for y, r in records(network, x).items() if r.hellos.lost
    }
    assert lossy == {("b", "a"), *[("c", "a")] * (kind == "lan")}
    assert network.next_routers("a", "b") == {"b"}


def test_a_restart_is_no_loss():
    network = LinkNetwork("a-b").started()
    network.pause("b", 30)
    network.run(10)
    network.start("b")
    network.run(10)
    record = records(network, "a")["b"]
    assert record.sessions and (record.losses, record.hellos.lost) == (0, 0)


@pytest.mark.parametrize("links", ["a-b b-c c-d d-e e-a", "a-b a-b"])
def test_a_repair_counts_from_the_silence_or_from_the_lost_carrier(links, protocol):
    network = LinkNetwork(links, protocol).started()
    cut_at = network.now
    network.block(0)
    network.run(10)
    for ends in ("ab", "ba"):
        assert 3 < repair_time(network, *ends) < 4.5
    (lost,) = (r for r in network.routers["a"].view.history(network.now) if not r.sessions)
    assert cut_at - 1.01 < lost.changed_at <= cut_at + 0.01 and lost.losses == 1


def test_a_lost_carrier_is_not_dated_back():
    network = LinkNetwork("a-b b-c c-a").started()
    cut_at = network.now
    network.cut(0, noticed_by="a")
    network.run(10)
    for name, other in ("ab", "ba"):
        assert records(network, name)[other].changed_at == pytest.approx(cut_at, abs=0.05)
        assert repair_time(network, name, other) < 0.3


def test_the_outage_of_a_dead_router_goes_on_from_when_it_was_last_heard(protocol):
    network = LinkNetwork("a-b b-c c-d d-a", protocol).started()
    died_at = network.now
    network.crash("b")
    network.run(17)
    for name in "ac":
        assert outages_of(network, name).unreachable == {
            "b": pytest.approx(died_at - 0.5, abs=0.55)
        }
        assert 17 <= repair_time(network, name, "b") < 18.1
    network.start("b")
    assert network.settle()
    repaired_after = repair_time(network, "a", "b")
    network.run(60)
    assert 17 < repair_time(network, "a", "b") == repaired_after < 30
    assert outages_of(network, "a").longest(network.now) == 0


def test_names_are_limited_and_expire_and_the_longest_lost_makes_room(monkeypatch):
    monkeypatch.setattr(history, "MOST_NEIGHBORS", 2)
    network = LinkNetwork("a-b a-c a-d a-e")
    network.start_all("abc")
    network.run(10)
    for name in "cb":
        network.stop(name)
        network.run(5)
    view, week = network.routers["a"].view, 7 * 24 * 3600
    assert len(view.history(network.now + week - 60)) == 2
    assert not view.history(network.now + week)

    for name, named in (("d", "bd"), ("e", "de"), ("b", "de")):
        network.start(name)
        network.run(10)
        assert set(records(network, "a")) == set(named)
    assert len(view.history(network.now + week)) == 2
    assert len(view.link_costs()) == 3


def test_the_names_of_unreachable_routers_are_limited_and_expire_but_their_count_does_not():
    network = LinkNetwork("a-b").started()
    network.stop("b")
    network.run(5)
    outages = Outages(Statistics())
    for name in [*map(str, range(3000)), "b"]:
        outages.note_rule(RuleFired(name, "", State(CORRECT, 1, 1), NOWHERE), network.now)
    outages.declare_unreachable(network.now + 1)
    daemon = SimpleNamespace(
        router=network.routers["a"],
        event_log=SimpleNamespace(outages=outages),
        interfaces=SimpleNamespace(statuses={}),
        switching=SimpleNamespace(traffic=dict),
    )

    def names(days):
        families = fault_metrics.snapshot(daemon, network.now + days * 24 * 3600)
        return [s.labels["router"] for f in families for s in f.samples if "router" in s.labels]

    assert names(days=6.9) == [*map(str, range(3000 - 1023, 3000)), "b"]
    assert names(days=7.1) == []
    assert len(outages.unreachable) == 1024
