"""Whoever follows a router's events knows its state, as `routed watch` and the map must."""

import pytest

from routed.algorithms.state import ISOLATED
from routed.protocol.events import RuleFired
from routed.protocol.restoration import RESTORED
from routed.protocol.routing import tree_names
from routed.protocol.routing.engine import Rsp
from tests.memory.chaos import inflict_faults, random_network


def places(events, router):
    return {
        event.destination: event.after
        for event in events
        if isinstance(event, RuleFired)
        and event.after.status != ISOLATED
        and tree_names.router_of(event.destination, [router.id]) != router.id
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_events_add_up_to_the_state_through_faults_and_restarts(seed):
    network, random = random_network(seed, Rsp())
    last_events, rules = {}, set()

    def follow(name, output):
        router = network.routers[name]
        last = last_events.setdefault(router, {})
        last.update((e.destination, e) for e in output.events if isinstance(e, RuleFired))
        rules.update(event.rule for event in last.values())
        assert places(last.values(), router) == places(router.view.state_as_events(""), router)

    network.observers.append(follow)
    network.start_all(network.topology.routers)
    network.run(3)
    for names in (["r0"], ["r0", "r1"]):  # r1 is a neighbour, so the second time r0 rebuilds
        for name in names:
            network.crash(name)
        network.run(0.5)
        network.start_all(names)
        network.run(5)
    assert RESTORED in rules
    inflict_faults(network, random)
    network.run(5)
