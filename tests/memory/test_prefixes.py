from random import Random

import pytest

from routed.checking.losses import losses
from routed.protocol import prefix
from routed.sim import random_faults
from routed.sim.network import Medium, Network
from routed.topology.model import Hop

DEFAULT, SERVICE = prefix.parse("0.0.0.0/0"), prefix.parse("192.0.2.0/24")


def many_prefixes(count):
    return {bytes([172, 16 + (n >> 16), n >> 8 & 255, n & 255, 32]): 0 for n in range(count)}


def test_anycast_goes_to_the_nearest_origin_then_the_next(settled):
    network = settled("a-b b-c:2 c-d", {"a": ["192.0.2.0/24"], "d": ["192.0.2.0/24"]})
    assert network.forwarding.routes["b"][SERVICE] == {Hop(0, "a")}
    network.cut(0)
    assert network.settle()
    assert network.forwarding.routes["b"][SERVICE] == {Hop(1, "c")}


def test_a_metric_makes_an_origin_the_standby(settled):
    network = settled("a-b b-c c-d", {"d": ["0.0.0.0/0"]})
    network.announce("a", {DEFAULT: 10})
    assert network.settle()
    assert network.forwarding.next_routers("b", DEFAULT) == ["c"]


def random_network(seed, engine):
    random = Random(seed)
    topology = random_faults.random_topology(random, 6)
    network = Network(topology, engine, seed, Medium(max_delay=0.02))
    network.start_all()
    return network, random


@pytest.mark.parametrize("is_handed_over", [True, False])
def test_a_prefix_is_given_up_without_loss_only_if_it_is_handed_over(engine, is_handed_over):
    lost = []
    for seed in range(6):
        network, random = random_network(seed, engine)
        leaving, staying = random.sample(network.topology.routers, 2)
        before = network.announced[leaving]
        network.announce(leaving, {**before, SERVICE: 0})
        network.announce(staying, {**network.announced[staying], SERVICE: random.choice([0, 50])})
        assert network.settle()
        for shared, own in (({SERVICE: 0}, None), ({SERVICE: 0}, before), ({}, None)):
            network.routers[leaving].hand_over(shared if is_handed_over else {})
            network.announce(leaving, own or network.announced[leaving])
            for _ in range(150):
                network.forwarding.local[leaving].add(SERVICE)  # its address stays until the end
                lost += losses(network.forwarding, SERVICE, network.topology.routers)
                network.run(0.002)
        assert network.settle() and not network.loops and not network.mismatches()
    assert bool(lost) != is_handed_over, lost[:1]


def test_last_resorts_give_way_to_each_other_origin_without_a_loop(engine):
    for seed in range(6):
        network, random = random_network(seed, engine)
        for _ in range(12):
            router = random.choice(network.topology.routers)
            metric = random.choice([None, None, 0, prefix.LAST_RESORT, prefix.LAST_RESORT + 1])
            own = {p: m for p, m in network.announced[router].items() if p != SERVICE}
            network.announce(router, own if metric is None else own | {SERVICE: metric})
            network.run(random.choice([0.001, 0.01, 0.5]))
        assert network.settle() and not network.loops and not network.mismatches()


def test_a_withdrawn_prefix_does_not_bounce_along_the_default_route(settled):
    announce = {"a": ["0.0.0.0/0"], "d": ["192.0.2.0/24"]}
    for withdraw in (lambda n: n.announce("d", {}), lambda n: n.cut(2), lambda n: n.stop("d")):
        network = settled("a-b b-c c-d", announce, medium=Medium(max_delay=0.05))
        assert network.forwarding.next_routers("b", SERVICE) == ["c"]
        withdraw(network)
        assert network.settle()
        assert network.forwarding.next_routers("b", SERVICE) == ["a"]


def test_a_large_announcement_crosses_lossy_links_in_datagrams_that_fit(settled):
    network = settled("a-b b-c c-a c-d", medium=Medium(loss=0.2, duplication=0.1))
    sizes = []
    network.observers.append(lambda _, out: sizes.extend(len(d.data) for d in out.datagrams))
    network.announce("a", many_prefixes(600))
    assert network.settle()
    assert 1000 < max(sizes) <= 1232


def test_a_cut_costs_the_same_traffic_however_many_prefixes_there_are(settled):
    def bytes_sent(count):
        network = settled("a-b b-c c-d d-a")
        network.announce("a", many_prefixes(count))
        assert network.settle()
        sizes = []
        network.observers.append(lambda _, out: sizes.extend(len(d.data) for d in out.datagrams))
        network.cut(0)
        network.run(0.3)
        return sum(sizes)

    assert bytes_sent(600) < 2 * bytes_sent(1)


def test_a_new_parent_does_not_bring_back_an_older_announcement(settled):
    network = settled("a-b a-c:2 b-d c-d", {"a": ["192.0.2.0/24"]})
    network.block(1)  # c will not hear of the withdrawal
    network.announce("a", {})
    network.run(0.2)
    assert SERVICE not in network.routers["d"].forest.trees["a"].copy.prefixes
    network.cut(2)
    for _ in range(100):
        network.run(0.005)
        assert not network.forwarding.routes["d"].get(SERVICE)
