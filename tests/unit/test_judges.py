"""The loop check and the oracle judge every other test, so they get examples worked by hand."""

from routed.protocol.prefix import parse
from routed.topology import oracle
from routed.topology.forwarding import Forwarding
from routed.topology.model import Hop
from tests.support import topology

DEFAULT, INNER = parse("0.0.0.0/0"), parse("10.1.0.0/16")


def via(*routers):
    return frozenset(Hop(0, router) for router in routers)


def test_a_loop_on_one_branch_of_a_multipath_route_is_found():
    forwarding = Forwarding("abcd")
    forwarding.set_route("a", INNER, via("b", "d"))
    forwarding.set_route("b", INNER, via("c"))
    assert not list(forwarding.all_loops())
    forwarding.set_route("c", INNER, via("a"))
    assert [loop.routers for loop in forwarding.loops_after_change("c", INNER)] == [("c", "a", "b")]


def test_a_bounce_along_a_shorter_prefix_is_found_unless_guarded():
    forwarding = Forwarding("ab")
    forwarding.set_route("a", INNER, via("b"))
    forwarding.set_route("b", DEFAULT, via("a"))
    assert [loop.prefix for loop in forwarding.loops_after_change("b", DEFAULT)] == [INNER]
    forwarding.set_guard("b", INNER, True)
    assert not list(forwarding.all_loops())


def test_the_oracle_gives_every_shortest_first_hop_and_nothing_across_a_partition():
    links = topology("a-b a-c b-d c-d a-d:3 e-f").links
    announced = {router: {} for router in "abcef"} | {"d": {INNER: 0}}
    truth = oracle.true_routes(announced, enumerate(links))
    assert truth["a"] == {INNER: {Hop(0, "b"), Hop(1, "c")}}
    assert truth["d"] == truth["e"] == {}
    (mismatch,) = oracle.mismatches({**truth, "a": {INNER: {Hop(0, "b")}}}, truth)
    assert mismatch.startswith("a to 10.1.0.0/16")
