"""The simulator, `routed lab run` and a script measure the same things in the same way."""

import json
import shlex

import pytest

from routed.experiment import Lab, LabError
from tests.support import ROUTED, complaint, needs, routed
from tests.unit.test_results import MINE

# No two paths are equally long, so each router has few choices of what to do.
NETWORK = "a b 1\nb c 2\nc d 4\nd e 8\ne a 16\nb e 32\n"
FAULTS = """
topology = "net.txt"
delay = "5ms"
event = [{ cut = ["b", "c"] }, { heal = "all" }, { power_off = "c" }, { stop = "e" }]
"""
ONLY_SIMULATED = {"rules", "peak_distance", "perturbation_size", "contamination_range"}
ONLY_REAL = {"stream", "sent_packets", "lost_packets", "jitter_seconds", "addressing", "hosts"}
COUNTS = "messages", "update_messages", "later_messages", "route_changes"
TIMES = "settle_seconds", "no_route_seconds"


def results(*command):
    return json.loads(routed(*command, "--json").stdout)["results"]


def differing_counts(real, simulated):
    """Without the start, which real daemons do not make all at once."""
    for lab, sim in zip(real[1:], simulated[1:], strict=True):
        for name in COUNTS:
            share, slack = {"route_changes": (0.2, 2), "later_messages": (1, 20)}.get(
                name, (0.3, 8)
            )
            if lab[name] != pytest.approx(sim[name], rel=share, abs=slack):
                yield lab["event"], name, lab[name], sim[name]


def test_the_lab_and_the_simulator_agree_on_every_field(tmp_path):
    needs("nft")
    (tmp_path / "net.txt").write_text(NETWORK)
    (file := tmp_path / "faults.toml").write_text(FAULTS)
    simulated = results("sim", file, "--time-limit=120")
    for _ in range(3):  # on a starved machine, a repair overlaps with the planning of bypasses
        real = results("lab", "run", file)
        if not (differing := list(differing_counts(real, simulated))):
            break
    assert differing == []
    for lab, sim in zip(real, simulated, strict=True):
        assert list(lab) == list(sim)
        assert (lab["ran_on"], sim["ran_on"]) == ("lab", "simulator")
        assert all(lab[name] is None for name in ONLY_SIMULATED)
        assert all(sim[name] is None for name in ONLY_REAL)
        varying = {"ran_on", "probe_messages", "goodbye_messages", *COUNTS, *TIMES}
        for name in lab.keys() - varying - ONLY_REAL - ONLY_SIMULATED:
            assert lab[name] == sim[name], name
        if lab["phase"]:
            assert lab["lost_packets"] < lab["sent_packets"]
        assert sim["no_route_seconds"] <= sim["settle_seconds"]
    cut, heal = real[1:3]
    assert cut["lost_packets"] > 0 == heal["lost_packets"]  # those on the wire


def test_lab_run_sweeps_and_repeats_with_a_users_engine(tmp_path):
    (mine := tmp_path / "mine.py").write_text(MINE)
    flags = "--scenario=start", "--no-bypass", "--runs=2", "--seed=5", "--protocol", mine
    rows = results("lab", "run", "line/2", *flags, "--delay=0", "--delay=2ms")
    assert [(r["delay"], r["seed"]) for r in rows] == [
        (delay, seed) for delay in ("0ms", "2ms") for seed in (5, 6)
    ]
    assert {(r["protocol"], r["engine_file"]) for r in rows} == {("my-variant-of-rsp", str(mine))}


def test_a_users_engine_races(tmp_path):
    (mine := tmp_path / "mine.py").write_text(MINE)
    flags = "--daemon", mine, "--trials=1", "--idle=0", "--json"
    outcome = json.loads(routed("lab", "race", "line/2", *flags).stdout)
    assert outcome["results"]["routed-my-variant-of-rsp"]["failed"] == [0]
    assert any("no single link is cut" in note for note in outcome["notes"])


def test_a_script_and_the_commands_do_what_a_scenario_does(tmp_path):
    needs("nft")
    (mine := tmp_path / "mine.py").write_text(MINE)
    with Lab("ring/4", options=["--no-bypass", "--flags", f"--protocol {mine}"]) as lab:

        def reached():
            rows = lab.show("r1", "routers")
            return {row["router"]: row["distance"] for row in rows if row["status"] == "correct"}

        def command(verb, *words, **options):
            return routed("lab", verb, "--name", lab.name, *words, **options)

        assert lab.show("r1", "status")["protocol"] == "my-variant-of-rsp"
        assert lab.show("r1", "routers") == json.loads(
            lab.run("r1", f"{shlex.join(map(str, ROUTED))} show routers --json")
        )

        seconds = lab.power_off("r2")
        assert reached() == {"r1": 0, "r3": 2, "r4": 1}
        (change,) = lab.changes
        assert (change.row["kind"], change.row["settle_seconds"]) == ("power_off", seconds)
        assert change.row["messages"] > 0 and change.row["ran_on"] == "lab"
        assert change.row["protocol"] == "my-variant-of-rsp"
        downs = [e for e in change.events if (e["event"], e.get("state")) == ("neighbor", "down")]
        assert sorted((e["at"], e["router"]) for e in downs) == [("r1", "r2"), ("r3", "r2")]

        lab.power_on("r2")
        lab.partition(["r1", "r2"])
        assert reached() == {"r1": 0, "r2": 1}
        assert lab.heal("r2", "r3", wait=False) == 0
        lab.corrupt("r1", "r2", distance=9, duration="10ms", wait=False)
        lab.wait()
        assert reached() == {"r1": 0, "r2": 1, "r3": 2, "r4": 3}
        row, events = lab.changes[-1].row, lab.changes[-1].events
        assert (row["phase"], row["event"]) == (4, "heal r2 - r3; corrupt r1 = 9")
        assert [e["distance"] for e in events if e.get("rule") == "corrupted"] == [9]

        lab.join(["r1", "r3"])
        assert lab.changes[-1].row["group_weight"] == 2
        for failure, cause in (
            (lambda: lab.heal("r1"), "name the two ends"),
            (lambda: lab.partition([]), "names no router"),
            (lambda: lab.corrupt("r1", "r1"), "root of its own tree"),
            (lambda: lab.corrupt("r1", status="odd"), "status: 'odd' is not known"),
            (lambda: lab.show("r1", "roots"), "roots"),
        ):
            with pytest.raises(LabError, match=cause):
                failure()

        command("power-off", "r3", "r4")
        assert reached() == {"r1": 0, "r2": 1}
        assert "r4 is not running" in complaint(command("corrupt", "r4", check=False))
        command("power-on", "r3", "r4")
        command("loop", "r2", "r3", "--destination", "r1")
        command("partition", "r1")
        assert reached() == {"r1": 0}
