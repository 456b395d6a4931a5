"""Links without IPv6. Each family's routes are judged by networkx, on the links that carry it."""

from random import Random

import pytest

from routed.protocol.origin import IPV6_TREE_HOLDS
from routed.protocol.routing import tree_names
from routed.protocol.routing.engine import Rsp
from routed.sim.network import Medium, Network
from routed.topology.model import loopbacks
from tests.memory.chaos import corrupt_everything, inflict_faults, random_topology
from tests.memory.test_bypasses import RING, bypasses, only_rsp, seconds_lost
from tests.support import topology


def mixed(links, without_ipv6, engine=None, **options):
    network = Network(topology(links), engine or Rsp(), **options)
    network.without_ipv6 = set(without_ipv6)
    network.start_all()
    assert network.settle(), network.mismatches()
    return network


def next_routers(network, router, position):
    return [network.forwarding.next_routers(router, own) for own in loopbacks(position)]


def ipv6_tree_count(network):
    trees = (name for r in network.routers.values() for name, _ in r.view.trees(with_ipv6=True))
    return sum(map(tree_names.is_ipv6, trees))


def test_ipv4_takes_the_link_and_ipv6_goes_round(engine):
    network = mixed(RING, [0], engine)
    assert next_routers(network, "a", 1) == [["b"], ["e"]]
    view = network.routers["a"].view
    assert sorted(view.destinations) == list("abcde")
    assert (view.tree("b").distance, view.ipv6_tree("b").distance) == (1, 4)
    assert view.nearest_origins(loopbacks(1)[1]) == (["b"], 4)
    assert not network.loops


def test_a_network_of_like_links_has_one_tree_for_each_router():
    assert ipv6_tree_count(mixed(RING, [])) == 0
    assert ipv6_tree_count(mixed(RING, range(5))) == 5  # the roots, of which nobody hears


def test_the_second_trees_come_and_go_and_going_loses_nothing():
    network = mixed("a-b b-c c-a", [], hello_interval=0.2)
    network.set_ipv6(0, False)
    assert network.settle(quiet=1)
    assert ipv6_tree_count(network) == 9
    network.set_ipv6(0, True)
    assert network.settle(quiet=1)
    assert seconds_lost(network, (network.run, IPV6_TREE_HOLDS + 3)) == 0
    assert ipv6_tree_count(network) == 0
    assert not network.loops


@pytest.mark.parametrize("link", range(7))
def test_a_cut_loses_nothing_that_can_still_arrive(link):
    network = mixed(f"{RING} b-f:2 f-e:2", [0])
    assert seconds_lost(network, (network.cut, link)) == 0
    assert not network.loops


def test_a_bypass_keeps_off_links_without_ipv6_if_it_can():
    network = mixed("a-b a-c c-b a-d:5 d-b:5", [1])
    assert bypasses(network, "a")["b"][2:] == ("protected", ("a", "d", "b"), None)
    network.cut(3)
    assert network.settle()
    _, _, state, path, reason = bypasses(network, "a")["b"]
    assert (state, path) == ("protected", ("a", "c", "b")) and "IPv4 only" in reason
    assert [own in network.forwarding.backups["a"] for own in loopbacks(1)] == [True, False]


def test_a_graceful_restart_keeps_the_ipv6_tree():
    network = mixed(RING, [0])
    restart = (network.pause, "c", 10), (network.run, 1), (network.start, "c")
    assert seconds_lost(network, *restart) == 0


def test_the_longest_ids_have_distinct_trees():
    a, b, c = ("x" * 63 + last for last in "abc")
    network = mixed(f"{a}-{b} {b}-{c} {c}-{a}", [0])
    assert network.routers[a].view.nearest_origins(loopbacks(1)[1]) == ([b], 2)


@only_rsp
def test_pins_keep_their_ipv6_rules(engine):
    network = Network(topology("a-b b-c c-d d-a a-e"), engine)
    network.without_ipv6 = {4}
    network.pins = {name: [] for name in "bde"} | {"a": ["c"], "c": ["a"]}
    network.start_all()
    assert network.settle()
    assert {len(flow.destination) for flow in network.routers["a"].pins.rules} == {5, 17}


def play(seed, engine):
    random = Random(seed)
    medium = Medium(max_delay=random.choice([0.002, 0.02]), loss=random.choice([0, 0.05]))
    network = Network(random_topology(random, largest=6), engine, seed, medium)
    links = range(len(network.topology.links))
    network.without_ipv6 = {link for link in links if random.random() < 0.25}
    network.start_all()
    network.run(random.choice([0.3, 2]))
    for _ in range(3):
        when = network.now + random.random()
        network.at(when, network.set_ipv6, random.choice(links), random.random() < 0.5)
    inflict_faults(network, random)
    for link in links:
        network.heal(link)
    network.start_all()
    network.run(11)
    network.start_all()
    assert network.settle(), network.mismatches()
    return network, random


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_faults_and_corruption(engine, seed):
    network, random = play(seed, engine)
    assert not network.loops
    corrupt_everything(network, random)
    network.run(10)
    assert network.settle(), network.mismatches()
