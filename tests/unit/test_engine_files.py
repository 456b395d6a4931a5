"""Loading a user's engine, and what is said of a bad one."""

from contextlib import suppress

import click
import pytest

from routed.algorithms.lsrp import Holds
from routed.cli.run import run
from routed.daemon.configuration.file import ConfigSource
from routed.engines import CORRECT, Seen, State
from routed.errors import UserError
from routed.inputs import user_code
from routed.inputs.engine_files import choose, make_engine, name_of
from tests.engine_files import user_engine, write_engine

HEAD = "from routed.engines import Engine, Rsp\n"
STATE, NEIGHBORS = State(CORRECT, 2, 1), [Seen(1, 1, CORRECT, 1, False, "a")]


def test_a_choice_is_a_name_or_an_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Mine.py").write_text(f"{HEAD}class Mine(Rsp): pass")
    assert choose(" FDcD") == name_of("fdcd") == "fdcd"
    assert choose("Mine.py") == str(tmp_path / "Mine.py") and name_of(choose("Mine.py")) == "Mine"
    with pytest.raises(ValueError, match=r"or name a \.py file"):
        choose("mine")
    with pytest.raises(ValueError, match=r"cannot read .*gone\.py: No such file"):
        choose("gone.py")


def test_completing_a_command_does_not_run_the_file(tmp_path):
    (tmp_path / "mine.py").write_text("open(__file__ + '.ran', 'w').close()")
    for is_completing in (True, False):
        with suppress(click.BadParameter):
            arguments = ["--protocol", str(tmp_path / "mine.py")]
            run.make_context("run", arguments, resilient_parsing=is_completing)
        assert (tmp_path / "mine.py.ran").exists() != is_completing


def test_the_fingerprint_follows_the_text_and_not_how_it_was_saved(tmp_path):
    text = write_engine(tmp_path).read_text()

    def fingerprint(data):
        (tmp_path / "copy.py").write_bytes(data)
        return make_engine(str(tmp_path / "copy.py"), Holds()).wire_name

    first = fingerprint(text.encode())
    assert len(first) == 8
    for encoding in ("utf-8-sig", "utf-16"):
        assert fingerprint(text.replace("\n", "\r\n").encode(encoding)) == first
    assert fingerprint(text.replace("neighbors, acked)", "neighbors, x)").encode()) != first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it has no engine"),
        ("class A(Rsp): pass\nclass B(Rsp): pass", "it has 2 engines, A, B"),
        ("class A(Engine): pass", "A lacks the method moves"),
        ("class A(Rsp)", "line 2: SyntaxError"),
        ("import nothing_here", "line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)", "line 2: SystemExit"),
        ("class A(Rsp): name = 'RSP'", "the name RSP is taken"),
        ("class A(Rsp): name = '<b>'", "cannot be an engine's name"),
        ("class A(Rsp): name = 5", "cannot be an engine's name"),
        ("class A(Rsp):\n def __init__(self): {}[1]", "line 3: KeyError"),
    ],
)
def test_a_bad_file_is_refused(text, cause, tmp_path):
    (tmp_path / "mine.py").write_text(HEAD + text)
    with pytest.raises(ValueError, match=rf"mine\.py.*{cause}"):
        choose(str(tmp_path / "mine.py"))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", "ZeroDivisionError"),
        ("return super().moves(state, None, acked)", "TypeError"),
        ("return self.moves(state, neighbors, acked)", "RecursionError"),
        ("while True: sum(range(9))", "still running"),
        ("return None", "must return a list of Move, not None"),
        ("return [state]", "this is none"),
        ("return [Move('', state)]", "needs a name"),
        ("return [Move('x', (1, 1, 1))]", "must lead to a State"),
        ("return [Move('x', State(7, 1, 1))]", "the status 7"),
        ("return [Move('x', State(CORRECT, 1.5, 1))]", "the distance 1.5"),
        ("return [Move('x', State(CORRECT, -1, 1))]", "the distance -1"),
        ("return [Move('x', State(CORRECT, 1, 'a'))]", "no neighbour's id"),
        ("return [Move('x', state, float('nan'))]", "the hold nan"),
        ("return [Move('x', state, 1, ([],))]", "not hashable"),
        ("return [Move(str(n), state) for n in range(200)]", "more than 100 names"),
    ],
)
def test_a_bad_rule_is_named_by_its_line(body, cause, tmp_path, monkeypatch):
    engine = user_engine(tmp_path, body)
    if "while" in body:
        monkeypatch.setattr(user_code, "MOST_SECONDS", 0.05)
    with pytest.raises(UserError, match=rf"\.py, line 7: .*{cause}"):
        engine.moves(STATE, NEIGHBORS, False)


def test_next_hops_must_be_neighbours(tmp_path):
    engine = user_engine(tmp_path, declared="def next_hops(self, state, neighbors): return [1]")
    with pytest.raises(UserError, match="line 5: next_hops must return"):
        engine.next_hops(STATE, NEIGHBORS)


def test_a_variant_of_lsrp_gets_the_hold_times(tmp_path):
    engine = make_engine(str(write_engine(tmp_path, base="Lsrp")), Holds(ds=0.5))
    assert [move.hold for move in engine.moves(State(CORRECT, 9, 1), NEIGHBORS, False)] == [0.5]


def test_a_configuration_names_a_file_beside_it_which_a_reload_does_not_run_again(tmp_path):
    path = write_engine(tmp_path)
    (tmp_path / "routed.toml").write_text(f'interfaces = ["eth*"]\nprotocol = "{path.name}"')
    source = ConfigSource(tmp_path / "routed.toml")
    first = source.read()
    path.write_text("1 / 0")
    assert source.read() == first and first.make_engine().name == "my-variant-of-rsp"
    with pytest.raises(UserError, match="line 1: ZeroDivisionError"):
        ConfigSource(source.path).read()
    assert ConfigSource(source.path, {"protocol": "fdcd"}).read().make_engine().name == "fdcd"
