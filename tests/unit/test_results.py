"""Each row says where it came from, and can be played again."""

import csv
import json
from collections import Counter

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from routed import __version__
from routed.cli.sim.command import sim
from routed.errors import UserError
from routed.scenario import crossings, events, files
from routed.scenario.message_counts import MessageCounts
from tests.support import complaint, routed, topology

MINE = """from routed.engines import Rsp

class Mine(Rsp):
    name = "my-variant-of-rsp"
"""


def invoke(*arguments):
    done = CliRunner().invoke(sim, [*map(str, arguments), "--jobs=1"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def rows(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)["results"]


def test_the_fields_of_a_row_replay_it():
    flags = "--scenario=random", "--loss=0,5%", "--delay=1ms..3ms", "--no-bypass"
    played = rows("random/6", *flags, "--runs=2", "--vary-network", "--hello-interval=0.5")
    assert {row["topology"] for row in played} == {"random/6@0", "random/6@1"}
    assert len({tuple(r["event"] for r in played if r["seed"] == seed) for seed in (0, 1)}) == 2
    row = played[-2]
    assert (row["seed"], row["loss"], row["bypass"], row["routers"]) == (1, 0.05, False, 6)
    names = "scenario", "seed", "loss", "delay", "hello_interval", "protocol"
    again = [f"--{name.replace('_', '-')}={row[name]}" for name in names]
    assert rows(row["topology"], *again, "--no-bypass")[row["phase"]] == row


def test_a_repeated_flag_is_swept_or_named(tmp_path):
    flags = "--loss", "0.01", "--loss", "0.2", "--delay=1ms,5ms", "--seed=1", "--seed=2"
    done = invoke("line/2", "--scenario=start", *flags, "--json", "--csv", tmp_path / "r.csv")
    assert "--seed is repeated" in done.stderr and "--loss" not in done.stderr
    assert json.loads(done.stdout)["version"] == __version__
    with (tmp_path / "r.csv").open() as file:
        found = [(r["ran_on"], r["delay"], r["loss"]) for r in csv.DictReader(file)]
    assert found == [("simulator", d, loss) for d in ("1ms", "5ms") for loss in ("0.01", "0.2")]


@pytest.mark.parametrize(
    ("sweep", "label", "field", "places"),
    [
        (["ring/5", "ring/3", "ring/4"], "Routers", "routers", {3: 3, 4: 4, 5: 5}),
        (["ring/3", "--loss=0,0.1"], "Loss (%)", "loss", {0: 0, 10: 0.1}),
    ],
)
def test_a_plot_has_lines_and_bands_over_the_sweep(
    monkeypatch, tmp_path, sweep, label, field, places
):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    played = rows(*sweep, "--scenario=start", "--runs=3", "--plot", tmp_path / "plot.png")
    panel = figures[0].axes[1]
    assert panel.get_xlabel() == label and "Messages" in panel.get_title("left")
    (line,), (band,) = panel.lines, panel.collections
    for (x, y), (place, value) in zip(line.get_xydata(), places.items(), strict=True):
        low, middle, high = sorted(row["messages"] for row in played if row[field] == value)
        assert (x, y) == (place, middle)
        assert {y for x, y in band.get_paths()[0].vertices if x == place} == {low, high}


def test_planning_bypasses_is_not_counted_as_repair():
    flags = "ring/6", "--cut", "r1", "r2", "--delay=1ms"
    (start, cut), (plain_start, _) = rows(*flags), rows(*flags, "--no-bypass")
    assert start["messages"] == plain_start["messages"]
    assert start["later_messages"] > 2 * plain_start["later_messages"]
    assert start["route_changes"] >= 6 * 5
    kinds = (cut[f"{kind}_messages"] for kind in ("update", "probe", "goodbye"))
    assert cut["kind"] == "cut" and cut["messages"] == sum(kinds) > cut["update_messages"]


def test_a_name_is_no_formula_in_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=net.txt").write_text("a b\n")
    invoke("=net.txt", "--scenario=start", "--csv", tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text().splitlines()[1].startswith("'=net.txt,")


def test_a_repair_has_the_messages_up_to_the_pause_after_its_last_change():
    sent = {"a": Counter(update=5, hello=9), "ends": Counter(update=7)}
    counts = MessageCounts(lambda: {name: dict(kinds) for name, kinds in sent.items()})
    del sent["ends"]
    for changed_at, more in ((1, Counter(probe=2)), (3, Counter(update=10, hello=1))):
        sent["a"] += more
        assert counts.look(changed_at + 0.05, changed_at) == changed_at + 0.1
        counts.look(changed_at + 0.1, changed_at)
    sent["a"]["update"] += 100
    counts.look(3.5, 3)
    assert counts.split(3) == (Counter(update=10, probe=2), 100)


def test_a_router_that_stops_is_not_missed(tmp_path):
    (file := tmp_path / "stop.toml").write_text('[[event]]\nstop = "Warsaw"')
    _, stop = rows("sndlib/polska", "--scenario", file)
    assert stop["no_route_seconds"] <= stop["settle_seconds"] < 0.1


def test_hold_times_that_are_too_short_for_the_delay_are_named():
    def warns(*flags):
        return "warning: LSRP" in invoke("line/2", "--scenario=start", *flags).stderr

    slow, longer = "--delay=50ms", ("--lsrp-ds=200ms", "--lsrp-dc=80ms")
    assert warns("--protocol=lsrp", slow)
    assert not (warns("--protocol=lsrp") or warns(slow) or warns("--protocol=lsrp", slow, *longer))


def test_a_stream_is_sent_where_the_fault_is():
    network = topology("a-b b-c c-d d-e e-a e-f")

    def pair(*faults):
        found = crossings.most_affected(network.links, network.routers, (), faults)
        return found and set(found)

    assert pair(events.cut(network, ["a", "b"])) == {"b", "f"}
    assert pair(events.power_off(network, ["b"])) == {"a", "c"}
    assert "f" not in pair(events.partition(network, ["f"]))
    assert pair(events.crash(network, network.routers[1:])) is None


def test_only_a_flag_loads_an_engine_and_a_resume_notices_its_change(tmp_path):
    (mine := tmp_path / "Mine.py").write_text(MINE)
    flags = "ring/4", "--protocol", f"rsp,{mine}", "--runs=2", "--resume", tmp_path / "runs"
    played = json.loads(routed("sim", *flags, "--jobs=2", "--json").stdout)["results"]
    assert {(row["protocol"], row["engine_file"]) for row in played} == {
        ("rsp", None),
        ("my-variant-of-rsp", str(mine)),
    }
    mine.write_text(f"{MINE}    searching = (0, 1, 2, 3)\n")
    assert f"{mine} at" in complaint(routed("sim", *flags, check=False))

    campaign = invoke("--mode=campaign", "--protocol", mine, "--runs=2", "--json")
    assert json.loads(campaign.stdout)["engines"] == {"my-variant-of-rsp": 2}

    (tmp_path / "marks.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    (scenario := tmp_path / "s.toml").write_text(f'protocol = "{tmp_path}/marks.py"')
    with pytest.raises(UserError, match="never loads code"):
        files.load(str(scenario), "ring/3")
    assert not (tmp_path / "ran").exists()
