"""Users' engines in the core, and in the exhaustive search."""

import pytest

from routed.errors import UserError
from routed.exploration.routers import Design
from routed.exploration.scenarios import parse
from routed.exploration.survey import Counterexample, Survey
from routed.protocol.routing.engine import Rsp
from routed.sim.network import Network
from tests.engine_files import FLIPS, LOWEST_ID, user_engine
from tests.support import topology

SQUARE = "a-b a-c b-d c-d"


def settled(links, engine, seed=0):
    network = Network(topology(links), engine, seed)
    network.start_all()
    assert network.settle() and not network.mismatches()
    return network


def trace_of_a_cut(engine):
    network, trace = settled(f"{SQUARE} d-e e-a:4", engine), []
    network.observers.append(lambda name, o: trace.append((name, len(o.datagrams), o.events)))
    network.cut(0)
    assert network.settle() and not network.mismatches() and not network.loops
    return trace


def test_a_copy_that_declares_what_rsp_does_runs_exactly_like_it(tmp_path):
    declared = "reads_all = False; repairs_without_loss = True"
    original = trace_of_a_cut(Rsp())
    assert trace_of_a_cut(user_engine(tmp_path, declared=declared)) == original
    assert trace_of_a_cut(user_engine(tmp_path)) != original


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_breaks_ties_by_router_id(seed, tmp_path):
    network = settled("a-e a-d a-c a-b e-z d-z c-z b-z", user_engine(tmp_path, LOWEST_ID), seed)
    tree = network.routers["z"].forest.trees["a"]
    assert tree.exchanges[tree.state.parent].end.router == "b"


def test_a_rule_hears_at_once_of_neighbours_that_built_in_rules_ignore(tmp_path):
    """For the destination a, c is farther than b and no child of it."""

    def heard(declared):
        seen = "if state.distance == 1: type(self).seen[:] = [v.distance for v in neighbors]"
        body = f"{seen}\nreturn super().moves(state, neighbors, acked)"
        engine = user_engine(tmp_path, body, declared=f"seen = []; {declared}")
        network = Network(topology("a-b a-c:5 b-c:9"), engine, announced={"a": {}})
        network.start_all()
        assert network.settle()
        seen, changes = engine._inner.seen, []
        for change in (lambda: network.set_cost(1, 3), lambda: network.cut(2)):
            change()
            network.run(0.02)
            changes.append(sorted(seen))
        return changes

    assert heard("") == [[0, 3], [0]]
    assert heard("reads_all = False")[0] != [0, 3]


@pytest.mark.parametrize(
    ("body", "words"),
    [('return [Move("x", State(FREEZING, 1, None))]', "line 7: .* x x"), (FLIPS, "line 9: .*flip")],
)
def test_rules_that_never_rest_end_the_run(body, words, tmp_path):
    with pytest.raises(UserError, match=words) as error:
        settled(SQUARE, user_engine(tmp_path, body))
    assert "never rest" in str(error.value)


def search(engine, scenario):
    survey = Survey(Design(engine))
    survey.check(parse(scenario), (0,))
    return survey.states


@pytest.mark.parametrize("base", ["Rsp", "Fdcd", "Lsrp"])
def test_the_search_finds_a_loop_only_if_acked_is_ignored(base, tmp_path):
    triangle = "0-1,cut 0-2:2 1-2"
    assert search(user_engine(tmp_path, base=base, declared="reads_all = False"), triangle)
    with pytest.raises(Counterexample, match="Packets loop"):
        search(
            user_engine(tmp_path, "return super().moves(state, neighbors, True)", base), triangle
        )


def test_the_search_ends_although_a_distance_grows_for_ever(tmp_path):
    engine = user_engine(tmp_path, 'return [Move("up", State(1, state.distance + 1, None), 1)]')
    with pytest.raises(Counterexample, match="line 7: the rules never rest: they go on"):
        search(engine, "0-1")


def test_the_search_keeps_the_order_of_ids_within_a_run(tmp_path):
    assert search(user_engine(tmp_path, LOWEST_ID), "0-1,cut,heal 0-2 1-3 2-3")


@pytest.mark.parametrize("field", ["id", "router"])
@pytest.mark.parametrize("sign", "<>")
def test_the_search_tries_each_order_of_ids(field, sign, tmp_path):
    body = f"""\
    near = sorted(neighbors, key=lambda v: v.cost)
    if len(near) == 2 and near[0].cost < near[1].cost and near[0].{field} {sign} near[1].{field}:
        acked = True
    return super().moves(state, neighbors, acked)
    """
    with pytest.raises(Counterexample, match=r"(?s)by router id.*Packets loop"):
        search(user_engine(tmp_path, body), "0-1,cut 0-2,cut 1-2 1-3:5 2-3:5 0-3:9")


@pytest.mark.parametrize(
    ("body", "declared", "error", "words"),
    [
        (
            "return []",
            "",
            Counterexample,
            "2 stays wrong: it should be correct at 2, and send to 0",
        ),
        (FLIPS, "", Counterexample, "line 9: the rules never rest: the last 2 steps repeat"),
        ('return [Move("x", state)]', "", UserError, "line 7: the rules never rest"),
        (
            "ok = any(v.distance >= state.distance for v in neighbors)\n"
            "return super().moves(state, neighbors, acked) if ok else []",
            "reads_all = False",
            UserError,
            "line 8: it declares reads_all = False, but",
        ),
    ],
)
def test_the_search_says_what_is_wrong(body, declared, error, words, tmp_path):
    with pytest.raises(error, match=words):
        search(user_engine(tmp_path, body, declared=declared), "0-1 0-2,2 1-2")
