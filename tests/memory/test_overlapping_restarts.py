"""Graceful restarts in any order and overlap. Loss is judged by following the kernels' routes."""

from itertools import permutations
from random import Random

import pytest

from routed.checking.losses import losses
from routed.protocol.messages import wire
from routed.protocol.prefix import LAST_RESORT, parse
from routed.protocol.routing.engine import Fdcd, Lsrp, Rsp
from routed.sim.network import Medium, Network
from routed.sim.random_faults import random_prefixes, random_topology
from routed.topology.model import loopbacks
from tests.support import topology

RESTART_TIME = 20
RING = "a-b b-c c-d d-e e-a"


def start(links, engine=None, **options):
    network = Network(topology(links), engine or Rsp(), **options)
    network.start_all()
    assert network.settle()
    return network


def watch_losses(network):
    """From now on, of every announced prefix from every router."""
    owed, found = {p for own in network.announced.values() for p in own}, []

    def judge():
        for prefix in () if found else owed:
            lost = losses(network.forwarding, prefix, network.topology.routers)
            found.extend(f"{network.now:.4f} s: {loss}" for loss in lost)

    def observe(name, output):
        has_written = output.routes or output.backups or output.labels or output.transit_filter
        if has_written or network.routers[name].has_paused():
            network.at(network.now, judge)  # once the daemon may also have ended

    network.observers.append(observe)
    return found


def restart(network, name, after, away):
    """The absence counts from the end of the old daemon."""

    def follow():
        if name in network.routers:
            network.at(network.now + 0.005, follow)
        else:
            network.at(network.now + away, network.start, name)

    network.at(network.now + after, network.pause, name, RESTART_TIME)
    network.at(network.now + after, follow)


def play(network, restarts):
    found, began = watch_losses(network), network.now
    for name, after, away in restarts:
        restart(network, name, after, away)
    network.run(max(after + away for _, after, away in restarts) + 0.1)
    while len(network.routers) < len(network.topology.routers):
        assert network.now < began + 200
        network.run(0.1)
    assert network.settle(), network.mismatches()
    assert not network.loops
    return found


@pytest.mark.parametrize("away", [*permutations((0.5, 2.5), 2), (1, 18), (18, 0), (18, 18)])
def test_two_neighbours_lose_nothing(engine, away):
    """The second leaves with the first, during its absence, as it returns, and as it resumes."""
    for after in (0, 0.001, away[0] / 2, away[0] + 0.006, away[0] + 0.009, away[0] + 1):
        network = start("a-b b-c c-d", engine)
        assert not play(network, [("b", 0, away[0]), ("c", after, away[1])]), after


def random_case(seed, engine):
    random = Random(seed)
    shape = random_topology(random, random.randint(3, 6))
    announced = {
        name: dict.fromkeys(loopbacks(i), 0) | random_prefixes(random, i)
        for i, name in enumerate(shape.routers)
    }
    for number, link in enumerate(shape.links if random.random() < 0.5 else ()):
        for end in link.ends:
            announced[end][parse(f"192.168.{number}.0/24")] = 0
    medium = Medium(max_delay=random.choice([0.002, 0.02]), loss=random.choice([0, 0, 0.05]))
    network = Network(shape, engine, seed, medium, announced=announced)
    network.start_all()
    assert network.settle()
    spread, longest = random.choice([0, 0.01, 2, 15]), random.choice([0.01, 2, 18])
    names = random.sample(shape.routers, max(2, len(shape.routers) - random.choice([0, 0, 1, 2])))
    return network, [(n, random.random() * spread, random.random() * longest) for n in names]


def test_random_orders_and_overlaps_lose_nothing(engine):
    assert not {seed: lost for seed in range(15) if (lost := play(*random_case(seed, engine)))}


def loops_when_origins_return_with_less(seed, engine):
    """Each gives up a shared prefix, or raises its metric, while it is away or as it returns."""
    random, shared = Random(seed), parse("10.9.9.0/24")
    shape = random_topology(random, random.randint(3, 5))
    announced = {name: dict.fromkeys(loopbacks(i), 0) for i, name in enumerate(shape.routers)}
    origins = random.sample(shape.routers, random.choice([2, 2, 3]))
    for name in origins:
        announced[name][shared] = 0
    network = Network(shape, engine, seed, Medium(max_delay=0.08), announced=announced)
    network.start_all()
    assert network.settle()
    restarts = [(n, random.random(), random.random() / 2) for n in shape.routers if n != origins[0]]
    for name, after, away in restarts:
        if name in origins:
            less = {p: metric for p, metric in announced[name].items() if p != shared}
            less |= random.choice([{}, {}, {shared: LAST_RESORT}])
            network.at(
                network.now + after + away + random.random() / 3, network.announce, name, less
            )
    for arguments in restarts:
        if arguments[0] in origins or random.random() < 0.6:
            restart(network, *arguments)
    network.run(4)
    assert network.settle(), network.mismatches()
    return network.loops


@pytest.mark.parametrize(("seed", "engine"), [(30, Rsp()), (35, Lsrp()), (583, Fdcd())])
def test_a_prefix_given_up_in_a_restart_is_not_sent_back_to_its_senders(seed, engine):
    assert not loops_when_origins_return_with_less(seed, engine)


def test_a_better_origin_is_not_passed_on_while_the_inherited_route_leads_away(engine):
    """a returns with a lower metric. Only c can tell b what it was before, and is late."""

    class Lossy(Network):
        until = 0

        def _transmit(self, sender, outgoing):
            is_segment = wire.decode(outgoing[2]).segment
            if (
                not (is_segment and (sender, outgoing.interface) == ("c", 1))
                or self.now > self.until
            ):
                super()._transmit(sender, outgoing)

    shared = parse("10.9.9.0/24")
    announced = {name: dict.fromkeys(loopbacks(i), 0) for i, name in enumerate("abcd")}
    for name, metric in {"a": 50, "b": LAST_RESORT, "d": 0}.items():
        announced[name][shared] = metric
    network = Lossy(topology("a-b b-c c-d:5"), engine, announced=announced)
    network.start_all()
    assert network.settle()
    network.at(network.now + 0.3, network.announce, "a", announced["a"] | {shared: 0})
    network.at(network.now + 0.3, setattr, network, "until", network.now + 2)

    def judge():  # the loop checker takes every origin for the end of a path, even a last resort
        b, c = ({hop.router for hop in network.forwarding.routes[r].get(shared, ())} for r in "bc")
        assert not ("c" in b and "b" in c)

    network.observers.append(lambda *_: network.at(network.now, judge))
    play(network, [("a", 0, 0.5), ("b", 0, 0.5)])
