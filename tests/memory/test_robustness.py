"""Restarts, flapping, stalls, filters and limits."""

import pytest

from routed.protocol import prefix
from routed.protocol.events import IdConflict, NeighborDown, NeighborRefused, NeighborUp
from routed.protocol.limits import Limits
from routed.protocol.messages import wire
from routed.protocol.routing.filters import FilterRule
from routed.sim.network import Medium, Network
from routed.topology.model import loopbacks
from tests.memory.test_neighbors import events_of
from tests.memory.test_prefixes import many_prefixes
from tests.support import topology

A = loopbacks(0)[0]


@pytest.mark.parametrize("graceful", [True, False])
def test_a_restart_changes_no_route_anywhere(settled, graceful):
    medium = Medium(loss=0.1 * graceful)
    network = settled("a-b b-c b-d c-e d-e", {"a": ["0.0.0.0/0"]}, medium=medium)
    before = {name: dict(routes) for name, routes in network.forwarding.routes.items()}
    network.pause("b", 20) if graceful else network.crash("b")
    network.run(15 if graceful else 2)
    assert "b" not in network.routers
    differences = []
    network.observers.append(lambda *_: differences.append(network.forwarding.routes != before))
    network.start("b")
    assert network.settle()
    assert differences and not any(differences)


def test_neighbours_stop_waiting_for_a_restart_that_does_not_come(settled):
    network = settled("a-b b-c")
    network.pause("b", 10)
    network.run(9.5)
    assert network.forwarding.routes["c"][A]
    network.run(6)
    assert not network.mismatches()


def test_a_flapping_link_is_damped_and_then_trusted_again(settled):
    network = settled("a-b b-c c-a")
    ups, refusals = (events_of(network, kind) for kind in (NeighborUp, NeighborRefused))
    for _ in range(100):
        network.cut(0)
        network.run(0.05)
        network.heal(0)
        network.run(0.05)
    assert len(ups) < 2 * 12
    assert any("flapping" in event.reason for _, _, event in refusals)


def test_a_stalled_neighbour_delays_the_barrier_no_longer_than_its_hold_time(settled):
    network = settled("a-b b-c b-d")
    network.crash("d")
    network.cut(0)
    network.run(2)
    assert "a" in network.routers["b"].forest.trees
    network.run(3.1)
    assert "a" not in network.routers["b"].forest.trees


def test_two_distant_routers_with_one_id_are_reported(engine):
    network = Network(topology("a-b b-c c-d d-e"), engine)
    conflicts = events_of(network, IdConflict)
    network.start_all()
    network.run(30)
    assert conflicts == []
    network.crash("e")
    network.start("e")
    twin = network.routers["e"]
    network.routers["e"] = type(twin)("a", engine, network.random, network.now)
    network.routers["e"].set_interface(twin.view.interface(3), network.now)
    network.announce("e", network.announced["e"])
    network.run(30)
    assert {event.router for _, _, event in conflicts} == {"a"}


def test_a_transit_router_guards_what_it_filters_and_a_leaf_does_not(engine):
    network = Network(topology("a-b b-c c-d d-e"), engine)
    default, hidden = prefix.parse("0.0.0.0/0"), loopbacks(4)[0]
    network.announced["a"][default] = 0
    network.start_all()
    for name in "ac":
        network.routers[name].set_import_filter((FilterRule(False, hidden),))
    network.routers["e"].set_import_filter((FilterRule(True, default, 0, 0),))
    network.run(2)
    assert hidden not in network.forwarding.routes["c"]
    assert network.forwarding.next_routers("c", hidden) == []
    assert list(network.forwarding.routes["e"]) == [default]
    assert network.forwarding.next_routers("e", A) == ["d"]
    assert not network.loops


@pytest.mark.parametrize(
    ("limits", "count", "word"),
    [
        (Limits(prefixes=100), 300, "100 prefixes"),
        (Limits(announcement_bytes=3000), 2000, "3,000 bytes"),
    ],
)
def test_a_neighbour_that_brings_too_much_is_kept_out_and_the_rest_goes_on(
    engine, limits, count, word
):
    network = Network(topology("a-b b-c"), engine)
    network.start("c")
    network.limits = limits
    network.start("a")
    network.start("b")
    assert network.settle()
    losses, usual = events_of(network, NeighborDown), network.announced["c"]
    network.announce("c", many_prefixes(count))
    network.run(20)
    (reason,) = (event.reason for _, name, event in losses if name == "b")
    assert word in reason
    assert network.forwarding.routes["b"][A]
    assert network.routers["b"].forest.announcements.usage.prefixes < 10
    assert network.routers["b"].counters.dropped["limit"] == 1
    network.announce("c", usual)
    assert network.settle()


def test_the_limit_on_routers(engine):
    network = Network(topology("a-b b-c c-d d-e e-f"), engine)
    for name in "bcdef":
        network.start(name)
    network.limits = Limits(routers=3)
    network.start("a")
    network.run(10)
    (neighbor,) = network.routers["a"].view.neighbors()
    assert neighbor.state == "refused" and "limit of 3 routers" in neighbor.problem
    assert list(network.routers["a"].forest.trees) == ["a"]


def test_invented_senders_neither_fill_memory_nor_lock_out_a_real_one(engine):
    network = Network(topology("a-b"), engine)
    network.limits = Limits(neighbors=8)
    network.start("a")
    for number in range(100):
        hello = wire.Datagram(1, 0, f"x{number}", 1, engine.name, 3_600_000, 1, b"", b"", [], None)
        network.deliver("a", 0, b"\xfe\x80" + bytes(13) + b"\x63", wire.pack(hello))
    assert len(list(network.routers["a"].view.neighbors())) == 8
    network.start("b")
    assert network.settle()


def test_time_that_a_router_lost_itself_is_not_held_against_a_neighbour(settled):
    network = settled("a-b")
    network.crash("b")
    network.run(2)
    network.routers["a"].allowances.discount_stall(2, network.now)
    network.run(2)
    assert network.routers["a"].view.adjacencies()
    network.run(2)
    assert not network.routers["a"].view.adjacencies()
