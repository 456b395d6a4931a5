from random import Random

import pytest

from routed.protocol import prefix
from routed.protocol.events import NeighborDown
from routed.sim.network import Medium, Network
from tests.memory.chaos import corrupt_everything, inflict_faults, random_network
from tests.support import topology

OLD, NEW = b"o" * 32, b"n" * 32
LURE = prefix.parse("192.0.2.0/24")


def keyed(links, engine, **options):
    network = Network(topology(links), engine, **options)
    network.keys = dict.fromkeys(network.topology.routers, (OLD,))
    return network


def changes_from_now_on(network):
    changes = []

    def note(name, output):
        changes.extend([*output.routes, *(e for e in output.events if type(e) is NeighborDown)])

    network.observers.append(note)
    return changes


@pytest.mark.parametrize(("keys", "reason"), [((), "no_key"), ((NEW,), "wrong_key")])
def test_a_neighbour_without_the_key_changes_no_route(engine, keys, reason):
    network = keyed("a-b a-b-x", engine)
    network.keys["x"] = keys
    network.start("a")
    network.start("b")
    assert network.settle()
    changes = changes_from_now_on(network)
    network.start("x")
    network.run(20)
    assert changes == []
    assert network.routers["a"].counters.dropped[reason] > 10


def test_replays_change_no_route_across_time_restarts_and_links(engine):
    network, tape = keyed("a-b a-b b-c", engine), []
    deliver = network.deliver

    def recording(*arguments):
        tape.append(arguments)
        deliver(*arguments)

    network.deliver = recording
    network.start_all()
    for step in (
        lambda: network.announce("a", {LURE: 0}),
        lambda: network.set_cost(0, 9, ["a"]),
        lambda: network.stop("a"),
        lambda: network.start("a"),
        lambda: network.pause("b", 10),
        lambda: network.start("b"),
        lambda: network.set_cost(2, 5, ["c"]),
        lambda: network.announce("a", {}),
        lambda: network.set_cost(2, 1, ["c"]),
    ):
        network.run(5)
        step()
    assert network.settle()
    network.deliver = deliver

    changes, shuffled = changes_from_now_on(network), Random(0).sample(tape, len(tape))
    for _, _, source, data in tape + shuffled:
        for name, link in (("a", 0), ("a", 1), ("b", 0), ("b", 1), ("b", 2), ("c", 2)):
            deliver(name, link, source, data)
        network.run(0.01)
    assert changes == []
    assert network.routers["b"].counters.dropped["replayed"] > 0

    network.crash("a")  # nor can they keep a dead neighbour alive, or bring it back
    for arguments in tape:
        deliver(*arguments)
        network.run(0.02)
    assert not network.mismatches()


def test_keys_rotate_without_losing_a_route(engine):
    network = keyed("a-b b-c c-a", engine, medium=Medium(loss=0.1))
    network.start_all()
    assert network.settle()
    changes = changes_from_now_on(network)
    for keys in ((OLD, NEW), (NEW,)):
        for name in "abc":
            network.set_keys(name, keys)
            network.run(6)
    assert changes == []


def test_keyed_networks_settle_after_faults_and_corruption(engine):
    for seed in range(15):
        network, random = random_network(seed, engine)
        network.keys = dict.fromkeys(network.topology.routers, (OLD,))
        network.start_all()
        inflict_faults(network, random)
        assert network.settle() and not network.loops, seed
        corrupt_everything(network, random)
        network.run(11)
        assert network.settle(), seed
