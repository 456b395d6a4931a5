"""With many prefixes, a new daemon takes long to read its routes and to hear its neighbours."""

import pytest

from routed.protocol.adjacency import channel
from routed.protocol.messages import splicing
from routed.protocol.prefix import parse
from routed.protocol.router import Router
from routed.sim import network as simulator
from routed.sim.medium import Medium
from tests.memory.test_overlapping_restarts import RING, play, restart, start, watch_losses

MANY = {parse(f"fd09::{number:x}/128"): 0 for number in range(400)}


@pytest.fixture
def slow_ring(monkeypatch):
    """The announcement of c takes several seconds to cross a link."""
    network = start(RING, medium=Medium(min_delay=0.3, max_delay=0.3))
    network.announce("c", network.announced["c"] | MANY)
    assert network.settle()
    monkeypatch.setattr(channel, "WINDOW", 1)
    return network


@pytest.mark.parametrize("seed", range(10))
def test_the_time_to_read_the_kernels_table_does_not_count(seed, monkeypatch):
    """Datagrams get lost, so a neighbour may be met some time before its recall comes."""
    network = start(RING, seed=seed)

    def begun_earlier(name, engine, random, now, *rest):
        network.medium = Medium(loss=0.2)
        return Router(name, engine, random, now - 10, *rest)

    monkeypatch.setattr(simulator, "Router", begun_earlier)
    assert not play(network, [("b", 0, 10)])


def test_a_crashed_daemons_successor_awaits_a_long_announcement(slow_ring):
    found = watch_losses(slow_ring)
    slow_ring.crash("b")
    slow_ring.start("b")
    assert slow_ring.settle(300)
    assert not found and not slow_ring.loops


@pytest.mark.parametrize("names", ["b", "c", "bc", "abcde"])
def test_graceful_restarts_await_a_long_announcement(slow_ring, names):
    assert not play(slow_ring, [(name, 0, 1) for name in names])


def test_the_wait_ends_if_the_sender_dies_midway(slow_ring):
    slow_ring.crash("b")
    slow_ring.start("b")
    sessions = slow_ring.routers["b"].neighbors.sessions.values()
    for _ in range(100):
        if not any(session.mirror.assembling for session in sessions):
            slow_ring.run(0.1)
    assert any(session.mirror.assembling for session in sessions)
    for name in "ac":
        slow_ring.crash(name)
    slow_ring.run(20)
    assert not slow_ring.routers["b"].is_restarting


def test_routers_that_cannot_splice_do_not_keep_each_other_waiting(monkeypatch):
    """They wait in vain for routes to d, which has given up its prefixes meanwhile."""
    monkeypatch.setattr(splicing, "splice", lambda *_: None)
    network = start("a-b b-c c-a c-d", medium=Medium(min_delay=0.05, max_delay=0.05))
    for position, name in enumerate("abc"):
        network.announce(name, dict.fromkeys(list(MANY)[position::3], 0))
    assert network.settle()
    monkeypatch.setattr(channel, "WINDOW", 2)
    for name in "abcd":
        restart(network, name, 0, 2)
    network.run(1)
    network.announce("d", {})
    network.run(25)
    assert not any(router.is_restarting for router in network.routers.values())
