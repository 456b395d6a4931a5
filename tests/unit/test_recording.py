"""What a recording keeps of the kernels' routes."""

import pytest

from routed.checking.checker import Checker
from routed.checking.forwarding import Forwarding
from routed.protocol.routing import tree_names
from routed.topology.model import Hop, loopbacks
from routed.view.recording import Faults, Recording

A, B = loopbacks(0)[0], loopbacks(1)[0]


class Watched:
    """Routers a, b and c, whose routes all lead straight to a or b at first."""

    def __init__(self):
        self.faults = Faults([], [], [], {0: 1, 1: 1})
        self.forwarding = Forwarding("abc")
        self.forwarding.local.update(a={A}, b={B})
        self.checker = Checker(self.forwarding)
        for router, prefix, hop in (("b", A, "a"), ("c", A, "a"), ("c", B, "b"), ("a", B, "b")):
            self.route(0, router, prefix, hop)
        self.recording = Recording(lambda: self.faults, is_live=True)
        self.recording.follow(self.forwarding)
        self.checker.observer = self.recording.note_route
        self.recording.begin("first", 100)

    def route(self, when, router, prefix, hop):
        self.forwarding.set_route(router, prefix, hop and frozenset([Hop(0, hop)]))
        self.checker.route_changed(router, prefix, when)

    def phase(self, router=None):
        return self.recording.describe(self.recording.phases[-1], ["router:a"], router)


@pytest.fixture
def watched():
    return Watched()


def test_a_page_gets_one_destination_and_one_table(watched):
    to_a, to_b = watched.phase("c")["routes"]
    assert (to_a["prefix"], to_a["owners"], to_b["owners"]) == ("10.0.0.1/32", ["a"], ["b"])
    assert dict(to_a["before"]).keys() == {"b", "c"} and dict(to_b["before"]).keys() == {"c"}
    assert watched.phase()["routes"] == [to_a]


def test_only_real_changes_within_the_phase_are_steps(watched):
    watched.route(99, "c", A, "b")
    watched.route(100.5, "c", A, "b")
    watched.route(101, "b", A, None)
    (to_a,) = watched.phase()["routes"]
    assert dict(to_a["before"])["c"] == ((0, "b", False),)
    assert (to_a["changes"], to_a["after"]) == ([(1000, "b", None)], [("b", None)])


def test_a_route_that_vanishes_with_its_interface_is_noticed(watched):
    watched.forwarding.set_route("b", A)
    watched.checker.links_changed(101, ["b"])
    assert watched.phase()["routes"][0]["changes"] == [(1000, "b", None)]


def test_a_change_by_hand_begins_a_phase_even_if_its_first_step_is_heard_of_last(watched):
    watched.faults = Faults([1], [], [])
    watched.route(200.5, "c", A, "b")
    rule = {"rule": "R_C", "destination": "a", "status": "correct", "distance": 2, "parent": "b"}
    watched.recording.note("c", 200.25, {"event": "rule", **rule}, 0)
    phase = watched.phase()
    assert phase["title"] == "later changes"
    assert (phase["faultsBefore"]["cut"], phase["faults"]["cut"]) == ([], [1])
    assert phase["faults"]["costs"] == {0: 1, 1: 1}
    assert phase["subjects"]["router:a"]["steps"][0].milliseconds == phase["zero"]
    assert phase["routes"][0]["changes"][0].milliseconds == phase["zero"] + 250


def rule(destination, status, name="R_C"):
    place = {"status": status, "distance": None, "parent": None}
    return {"event": "rule", "rule": name, "destination": destination, **place}


def test_a_link_that_is_cut_by_hand_during_a_phase_is_an_event_of_its_own(watched):
    watched.faults = Faults([0], [], [])
    watched.recording.note_faults(100.1)
    watched.faults = Faults([0, 1], [], [])
    watched.checker.links_changed(105, ["b"])
    events = [(at, faults["cut"]) for at, _, faults in watched.phase()["events"]]
    assert events == [(0, [0]), (5000, [0, 1])]


def test_neither_a_handover_nor_a_tree_that_has_ended_is_offered(watched):
    for tree in (tree_names.ipv6_tree("a"), tree_names.handover_tree("a")):
        watched.recording.note("c", 101, rule(tree, "correct"), 0)
    offered = {"router:a", "router:b", f"router:{tree_names.ipv6_tree('a')}"}
    assert watched.phase()["activity"].keys() == offered
    watched.recording.note("c", 102, rule(tree_names.ipv6_tree("a"), "isolated"), None)
    watched.recording.begin("next", 103)
    assert watched.phase()["activity"].keys() == {"router:a", "router:b"}


def test_the_first_state_of_a_new_daemon_is_a_step(watched):
    watched.faults = Faults([], [], ["c"])
    watched.recording.begin("start c", 101)
    for router in "bc":
        watched.recording.note(router, 102, rule("a", "correct", "state"), 0)
    assert [step.router for step in watched.phase()["subjects"]["router:a"]["steps"]] == ["c"]
