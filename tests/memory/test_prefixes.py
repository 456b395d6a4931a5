from routed.protocol import prefix
from routed.sim.network import Medium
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
