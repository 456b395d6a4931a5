"""The proof of docs/design/proof.md goes through, can fail, and is about the real code."""

import sys
from itertools import combinations_with_replacement, product
from random import Random

import pytest
import z3

from proof.inductive import model, obligations
from proof.inductive.model import ANY_STATE, End, Entry, Safeguard, Steps, owner
from routed.algorithms import rsp
from routed.algorithms.state import CORRECT, FREEZING, FROZEN, ISOLATED, Seen, State
from routed.protocol.adjacency.channel import WINDOW
from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.port import Port
from routed.protocol.adjacency.session import Session
from routed.protocol.events import Counters
from routed.protocol.lifecycle import Identity
from routed.protocol.messages import wire
from routed.protocol.routing import destination, updates
from routed.protocol.routing.barrier import Barrier, may_still_send_us
from routed.protocol.routing.engine import Rsp
from routed.protocol.routing.forest import Forest
from tests.support import ROOT, run

STATUS = {
    ISOLATED: model.ISOLATED,
    CORRECT: model.CORRECT,
    FREEZING: model.FREEZING,
    FROZEN: model.FROZEN,
}
STEP_OF_RULE = {
    **dict.fromkeys(("R_C", "R_S", "R_R"), "attach"),
    "R_EB": "freeze",
    "R_EF": "confirm",
    "R_I": "isolate",
}
U, ENDS = z3.Const("u", model.Router), z3.Consts("e0 e1", End)


def test_the_proof_goes_through():
    said = run(sys.executable, "-m", "proof.inductive", cwd=ROOT).stdout
    assert "It rules out a forwarding loop" in said
    assert said.count("ends in a loop") == len(Safeguard)


@pytest.mark.parametrize("without", Safeguard)
def test_it_fails_with_a_counter_model_without_a_safeguard(without):
    failures = filter(None, (o.failure() for o in obligations.preservation(without)))
    assert "written_status = " in next(failures)


def test_unknown_is_a_failure(monkeypatch):
    monkeypatch.setattr(obligations, "EFFORT", 1)
    for obligation in (next(obligations.loop_freedom()), next(obligations.non_vacuity())):
        assert "cannot decide" in obligation.failure()


def entry(status=ISOLATED, distance=0, points_here=False):
    return Entry.entry(STATUS[status], distance, points_here)


def has_state(s, state):
    return z3.And(
        s.status(U) == STATUS[state.status],
        s.distance(U) == state.distance,
        *(s.is_parent(e) == (label == state.parent) for label, e in enumerate(ENDS)),
    )


class SmallInputs:
    """A router with two sessions, as arguments of the real rules and as facts about the model."""

    def __init__(self):
        s, e = ANY_STATE, z3.Const("e", End)
        self.solver = z3.SimpleSolver()
        self.solver.add(
            z3.Distinct(ENDS),
            z3.ForAll(e, (owner(e) == U) == z3.Or([e == end for end in ENDS])),
            *(s.phase(end) == model.UP for end in ENDS),
        )
        # Parent 2 is a session that has ended.
        own = map(State._make, product(STATUS, (1, 2, 3), (None, 0, 1, 2)))
        self.states = {u: self.name(has_state(s, u)) for u in own}
        heard = [(), *product((CORRECT, FREEZING, FROZEN), (1, 2, 3), (False, True))]
        self.mirrors = [
            {fields: self.name(s.mirror(end) == entry(*fields)) for fields in heard} for end in ENDS
        ]
        assert self.solver.check() == z3.sat

    def name(self, formula):
        literal = z3.FreshBool()
        self.solver.add(literal == formula)
        return literal

    def __iter__(self):
        """A state, the lists of neighbours that differ only in their costs, and the facts."""
        for u, pair in product(self.states, combinations_with_replacement(self.mirrors[0], 2)):
            lists = [
                [Seen(label, costs[label], *fields) for label, fields in enumerate(pair) if fields]
                for costs in product((1, 2), repeat=2)
            ]
            yield u, lists, (self.states[u], self.mirrors[0][pair[0]], self.mirrors[1][pair[1]])

    def contradict(self, *literals):
        return self.solver.check(*literals) == z3.unsat


def moves_outside_the_model(move):
    inputs, steps, is_no_step, rules = SmallInputs(), Steps(ANY_STATE), {}, set()
    is_acked = inputs.name(steps.acked(U))
    for u, lists, facts in inputs:
        moves = {(m, acked) for vs in lists for acked in (True, False) if (m := move(u, vs, acked))}
        for m, acked in moves:
            if acked and (m, False) in moves:
                continue  # checked without that help
            if m not in is_no_step:
                name = STEP_OF_RULE[m.rule]
                where = (ENDS[m.state.parent], m.state.distance) if name == "attach" else (U,)
                guard, after = getattr(steps, name)(*where)
                is_no_step[m] = inputs.name(z3.Not(z3.And(guard, has_state(after, m.state))))
            if not inputs.contradict(*facts, is_no_step[m], *[is_acked] * acked):
                yield u, lists[0], m
            rules.add(m.rule)
    assert rules == set(Rsp.rules)


def test_every_real_move_is_a_step_of_the_model():
    assert not next(moves_outside_the_model(rsp.move), None)


@pytest.mark.parametrize(
    "wrong_move",
    [
        lambda u, neighbors, acked: rsp.move(u, neighbors, True),
        lambda u, neighbors, acked: rsp.move(u, neighbors, acked, printed=True),
    ],
    ids=["without acked", "with the paper's children"],
)
def test_a_wrong_move_is_no_step_of_the_model(wrong_move):
    assert next(moves_outside_the_model(wrong_move))[2].rule == "R_EF"


def test_the_real_next_hops_are_those_of_the_model():
    inputs = SmallInputs()
    differs = {
        used: inputs.name(z3.Or([ANY_STATE.is_next_hop(ENDS[i]) != used[i] for i in (0, 1)]))
        for used in product((False, True), repeat=2)
    }
    for u, lists, facts in inputs:
        if u.status != ISOLATED:  # it has no announcement, and so no route
            for used in {frozenset(v.id for v in Rsp().next_hops(u, vs)) for vs in lists}:
                assert inputs.contradict(*facts, differs[0 in used, 1 in used]), (u, lists[0])


def test_the_real_lingering_is_that_of_the_model():
    for status, theirs, ours in product(STATUS, range(3), range(3)):
        last_heard = wire.Entry("d", status, theirs, False, b"") if status != ISOLATED else None
        real = may_still_send_us(last_heard, ours)
        former = entry(status, theirs)
        s = model.INITIAL_STATE.change(sent=lambda e, i, former=former: former)
        s = s.set(ENDS[0], phase=model.LINGERING)
        assert bool(z3.simplify(s.may_still_send_us(ENDS[0], ours))) == real


def lone_session(name):
    """With the record of one destination, and the barrier."""
    forest, interface = Forest(Identity(name, "rsp", 0, 5, 0), Rsp()), Interface(0, "eth0")
    forest.add_end(end := destination.End(1))
    barrier, port = Barrier(forest), Port(Counters(), forest.identity, interface, 0)
    first = wire.Datagram(1, wire.UPDATE, "other", 0, "rsp", 5000, 1, b"", b"", [], None)
    session = Session(port, Link(interface, "other", 0), (1, 1), first, end, forest, barrier, 0)
    record = forest.trees["d"] = forest.destination("d")
    return session, record, barrier


def test_what_a_real_session_confirms_is_confirmed_in_the_model():
    """Two ends change their entries at random, over a link that loses, repeats and reorders."""
    confirmations = 0
    for seed in range(40):
        random = Random(seed)
        ends = [lone_session(name) for name in "ab"]
        entries, sent, promised, in_flight = [None, None], [[None], [None]], [set(), set()], []
        for now in range(300):
            me = random.randrange(2)
            session, record, barrier = ends[me]
            match random.choice(["change", "flush", "speak", "speak", "hear", "hear", "hear"]):
                case "change" if random.random() < 0.5:
                    status = random.choice(list(STATUS))
                    entries[me] = wire.Entry("d", status, 1, False, b"") if status else None
                    record.state = State(status, 1, None)
                    updates.publish(record)
                case "flush" if session.has_backlog and len(session.channel.unacked) < WINDOW:
                    session.flush()
                    sent[me].append(entries[me])
                case "speak":
                    block = session.block()
                    if block.last is not None:
                        assert sent[me][block.last] == entries[me]  # the guard of `acknowledge`
                        promised[me].add((block.ack, block.last))
                    segment = random.choice([None, *session.channel.unacked])
                    in_flight.append((1 - me, block, segment))
                case "hear" if arrivals := [d[1:] for d in in_flight[-8:] if d[0] == me]:
                    session.receive(wire.UPDATE, *random.choice(arrivals), now)
            received = session.channel.received
            assert record.exchanges[1].heard == sent[1 - me][received]
            if barrier.is_acked(record) and entries[me]:
                confirmations += 1
                last = len(sent[me]) - 1
                assert sent[me][last] == entries[me]
                assert any(a == last and theirs <= received for a, theirs in promised[1 - me])
    assert confirmations > 100
