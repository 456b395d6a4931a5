"""The situations in which the barrier alone would let packets loop.

Each is played twice: with its remedy taken out it must loop, and as it is it must not. The last two
have no remedy, and are the assumptions of docs/design/proof.md.

In all of them w reaches d through v and u, and u is tempted to take w's word for a way to d.
"""

import pytest

from routed.protocol.adjacency.admission import Admission
from routed.protocol.adjacency.former import FormerNeighbors
from routed.protocol.adjacency.link import Link
from routed.protocol.corruption import Corruption
from routed.protocol.events import NeighborDown
from routed.protocol.messages import wire
from routed.protocol.prefix import parse
from routed.protocol.protection.failover import Failover
from routed.protocol.restart import Restart
from routed.protocol.restoration import Restoration
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.engine import Rsp
from routed.protocol.shutdown import Leaving
from routed.sim.campaign import Campaign
from routed.sim.network import Medium, Network
from routed.topology.model import loopbacks
from tests.memory import inspection
from tests.memory.test_neighbors import events_of
from tests.support import topology

D_U, U_V, V_W, W_U = range(4)


def start(links="d-u u-v v-w w-u:9"):
    network = Network(topology(links), Rsp(), medium=Medium(0.001, 0.001))
    network.start_all()
    assert network.settle()
    return network


def unnoticed_flap(network):
    network.without_bypass = set("duvw")
    network.set_keys("u", ())
    network.run(1)
    network.cut(U_V, noticed_by=["u"])
    network.cut(D_U)
    network.run(0.1)
    network.heal(U_V)


def heal_over_a_dead_daemons_route(network):
    network.crash("v")
    network.cut(U_V)
    network.cut(D_U)
    network.run(1)
    network.heal(U_V)


def flap_during_a_graceful_restart(network):
    network.pause("v", 20)
    network.run(1)
    network.cut(U_V)
    network.cut(D_U)
    network.run(12)
    network.heal(U_V)
    network.run(1)


def crash_during_a_graceful_restart(network):
    network.pause("v", 20)
    network.run(1)
    network.crash("u")
    network.cut(D_U)
    network.start("u")
    network.run(10)


def two_graceful_restarts_at_once(network):
    for name in "uv":
        network.pause(name, 20)
    network.run(1.1)
    assert network.routers.keys() == set("dw")
    network.cut(D_U)
    network.start("u")
    network.run(10)


def deaf_neighbour_after_a_graceful_restart(network):
    network.pause("u", 20)
    network.run(1)
    network.block(U_V, ["u"])
    network.block(U_V, ["v"])
    network.cut(D_U)
    network.start("u")
    network.run(10)
    network.heal(U_V)


def stop_and_start_u(network):
    network.stop("u")
    while "u" in network.routers:
        network.run(0.05)
    network.cut(D_U)
    network.start("u")
    network.run(0.5)


def stop_during_a_graceful_restart(network):
    network.pause("v", 20)
    network.run(1)
    stop_and_start_u(network)


def lost_goodbyes(network):
    network.block(U_V, ["u"])
    stop_and_start_u(network)


def one_way_fault_that_changes_direction(network):
    network.cut(W_U)  # so that no link has a bypass
    assert network.settle()
    losses = events_of(network, NeighborDown)

    def change_direction(*_):
        if losses and (U_V, "v") in network.forwarding.blocked:
            network.heal(U_V)
            network.block(U_V, ["u"])

    network.observers.append(change_direction)
    network.block(U_V, ["v"])
    while not losses:
        network.run(0.01)
    network.heal(W_U)
    network.run(0.1)
    network.cut(D_U)
    network.run(10)


def the_same_where_the_filter_cannot_be_trusted(network):
    network.without_bypass = set("u")
    network.set_keys("u", ())
    one_way_fault_that_changes_direction(network)


def link_that_returns_before_its_bypass_has_answered(network):
    network.block(V_W, ["w"])  # so v does not hear that the path is broken
    for link in (W_U, D_U, U_V):
        network.cut(link)
    network.run(0.01)
    network.heal(U_V)
    network.run(0.1)


def without_moving_the_routes(monkeypatch):
    monkeypatch.setattr(Failover, "link_returned", lambda *_: None)
    monkeypatch.setattr(Admission, "_has_yet_to_hear_of_the_failure", lambda *_: False)


def without_waiting_for_its_timeout(monkeypatch):
    monkeypatch.setattr(Link, "stops_sending_by", lambda self, heard_at, now: now)


def without_the_filter(monkeypatch):
    monkeypatch.setattr(FormerNeighbors, "suspect", lambda *_: None)


def without_memory(monkeypatch):
    create = FormerNeighbors.__init__
    monkeypatch.setattr(
        FormerNeighbors, "__init__", lambda self, barrier, _: create(self, barrier, {})
    )


def without_waiting(monkeypatch):
    monkeypatch.setattr(Leaving, "is_over", lambda *_: True)


def loops_in(situation):
    network = start()
    situation(network)
    for link in range(len(network.topology.links)):
        network.heal(link)
    network.start_all()
    assert network.settle(), network.mismatches()
    assert not any(network.forwarding.filtered.values())
    return network.loops


@pytest.mark.parametrize(
    ("situation", "remove_remedy"),
    [
        (unnoticed_flap, without_the_filter),
        (heal_over_a_dead_daemons_route, without_the_filter),
        (flap_during_a_graceful_restart, without_the_filter),
        (crash_during_a_graceful_restart, without_memory),
        (two_graceful_restarts_at_once, without_memory),
        (deaf_neighbour_after_a_graceful_restart, without_memory),
        (stop_during_a_graceful_restart, without_waiting),
        (lost_goodbyes, without_waiting),
        (link_that_returns_before_its_bypass_has_answered, without_moving_the_routes),
        (the_same_where_the_filter_cannot_be_trusted, without_waiting_for_its_timeout),
        (one_way_fault_that_changes_direction, without_waiting_for_its_timeout),
    ],
)
def test_a_window_is_closed(situation, remove_remedy, monkeypatch):
    assert not loops_in(situation)
    remove_remedy(monkeypatch)
    assert loops_in(situation)


def refuse_the_filter(monkeypatch, tells):
    write = Network._write_kernel

    def refuse(network, name, router, output):
        is_refused = output.transit_filter and output.transit_filter.blocked
        if tells and output.transit_filter:
            router.set_transit_filter_refused(bool(is_refused), network.now)
        if is_refused:
            output.transit_filter = None
        write(network, name, router, output)

    monkeypatch.setattr(Network, "_write_kernel", refuse)


@pytest.mark.parametrize("tells", [True, False])
@pytest.mark.parametrize(
    "situation",
    [
        unnoticed_flap,
        heal_over_a_dead_daemons_route,
        flap_during_a_graceful_restart,
        one_way_fault_that_changes_direction,
    ],
)
def test_the_barrier_stands_in_for_a_filter_that_it_knows_is_refused(situation, tells, monkeypatch):
    refuse_the_filter(monkeypatch, tells)
    assert bool(loops_in(situation)) != tells


def test_the_barrier_lets_go_once_the_kernel_has_taken_the_filter(monkeypatch):
    network = start("a-b a-c")
    refuse_the_filter(monkeypatch, tells=True)
    network.cut(0)
    network.cut(1)
    network.run(1)
    router = network.routers["a"]
    assert router.view.awaited_neighbors("b") == ["b", "c"] and len(router.view.destinations) == 3
    router.set_transit_filter_refused(False, network.now)
    network.poll("a")
    assert router.view.destinations == ["a"]


def test_a_restarted_router_does_not_trust_a_recalled_distance_that_is_too_high(monkeypatch):
    def loops(seed):
        network = Network(
            topology("a-b:9 b-c c-d"), Rsp(), seed, announced={"a": {loopbacks(0)[0]: 0}}
        )
        network.start_all()
        assert network.settle()
        network.set_cost(0, 1)
        network.run(0.02)  # c has told its child d of its new distance, and not yet its parent b
        network.crash("c")
        network.cut(0)
        network.run(0.2)
        network.start("c")
        assert network.settle()
        return network.loops

    assert not any(map(loops, range(10)))
    monkeypatch.setattr(Restoration, "_limit_next_hops", lambda *_: wire.MAX_DISTANCE)
    assert any(map(loops, range(10)))


def test_a_restarted_router_does_not_attach_to_a_child_that_restarted_too(monkeypatch):
    def loops():
        network = start("d-u u-v")
        network.crash("u")
        network.block(D_U)  # so u waits for d to recall its entries, and says nothing meanwhile
        network.start("u")
        network.run(0.1)
        network.crash("v")  # and with it goes the only other memory of them
        network.start("v")
        assert network.settle()
        return network.loops

    assert not loops()
    monkeypatch.setattr(Restart, "_is_isolation_confirmed", lambda _: True)
    assert loops()


def test_a_restarted_router_keeps_a_route_unreachable_while_it_may_be_relied_on(monkeypatch):
    """Origin d withdraws the prefix, and u restarts before v has heard that."""

    def loops():
        both = {name: {parse("10.0.0.0/8"): 0, loopbacks(n)[0]: 0} for n, name in enumerate("de")}
        network = Network(topology("d-u u-v v-e:3"), Rsp(), announced=both)
        network.start_all()
        assert network.settle()
        network.block(U_V, ["u"])
        network.announce("d", {loopbacks(0)[0]: 0})
        network.run(0.5)
        network.crash("u")
        network.start("u")
        network.heal(U_V)
        assert network.settle()
        return network.loops

    assert not loops()
    monkeypatch.setattr(Restart, "_keep_unreachable", lambda _: None)
    assert loops()


@pytest.mark.parametrize("seed", [91777, 108781, 110108, 117393])
def test_schedules_that_once_looped(seed):
    assert Campaign()(seed).failure is None


def test_an_origin_is_not_given_up_while_a_lingering_child_follows_its_frozen_tree(monkeypatch):
    """Origins 0 and 1 are cut off. Neither 2 nor 5 can tell 3, and 2 ends its session with 3."""

    class Lossy(Network):
        def _transmit(self, sender, outgoing):
            origin = {("2", 1): "0", ("5", 4): "1"}.get((sender, outgoing.interface))
            if (
                not (origin and self.forwarding.no_carrier)
                or self.routers[sender].view.tree(origin).status
            ):
                super()._transmit(sender, outgoing)

    def loops(seed):
        both = {name: {parse("10.0.0.0/8"): 0} for name in "01"}
        network = Lossy(topology("0-2 2-3:2 2-4 3-4 3-5 1-5"), Rsp(), seed, announced=both)
        network.start_all()
        assert network.settle()
        network.cut(0)
        network.cut(5)
        network.run(0.1)
        inspection.end_session(network, "2", inspection.session_with(network.routers["2"], "3"))
        network.run(0.1)
        return network.loops

    assert not any(map(loops, range(20)))

    def has_live_child(_, destination):
        entries = (exchange.heard for exchange in destination.exchanges.values())
        return any(entry and entry.points_here for entry in entries)

    monkeypatch.setattr(Barrier, "has_child", has_live_child)
    assert any(map(loops, range(20)))


def test_the_filter_lets_go_of_a_neighbour_that_never_returns():
    network = start("a-b")
    network.cut(0)
    network.run(9.9)
    assert network.forwarding.filtered["a"] == {(0, "b")}
    network.run(0.2)
    assert not network.forwarding.filtered["a"]


def test_corruption_can_make_a_loop():
    def corruption(network):
        network.cut(D_U)
        network.corrupt("u", Corruption("d", 100, "v", duration=0.1))
        network.run(0.05)

    assert loops_in(corruption)


def test_two_dead_daemons_can_make_a_loop():
    def both_dead(network):
        heal_over_a_dead_daemons_route(network)
        network.crash("u")

    assert loops_in(both_dead)
