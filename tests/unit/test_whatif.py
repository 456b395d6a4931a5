"""`routed whatif`, judged by TopoHub's published loads, by networkx and by cases worked by hand."""

import json
import re
import warnings
from collections import Counter
from itertools import pairwise

import networkx as nx
import pytest
import topohub
from click.testing import CliRunner

from routed.cli.whatif.command import whatif
from routed.errors import UserError
from routed.scenario.model import Scenario
from routed.topology import demands, sources
from routed.whatif import study
from routed.whatif.forking import in_a_copy
from tests.support import ROOT, routed


def output(*arguments):
    words = [*map(str, arguments), "--jobs=1"]
    return CliRunner().invoke(whatif, words, catch_exceptions=False).stdout


def by_event(*arguments):
    return {row["event"]: row for row in json.loads(output(*arguments, "--json"))["failures"]}


@pytest.fixture
def files(tmp_path):
    def write(links, amounts):
        for name, text in (("links", links), ("demands", amounts)):
            (tmp_path / name).write_text(text.replace("|", "\n"))
        return tmp_path / "links", "--demands", tmp_path / "demands", "--one-way", "--delay=1ms"

    return write


# Polska has each pair once, Abilene has both directions, and the last has no demands.
@pytest.mark.parametrize(
    ("name", "kind"),
    [("sndlib/polska", "org"), ("sndlib/abilene", "org"), ("topozoo/Abilene", "uni")],
)
def test_the_loads_are_those_that_topohub_publishes(name, kind):
    network = sources.load(name).with_unit_costs()
    run = study.Study(Scenario(network, network.routers), demands.load(network), 60, False)
    loads = [load for link in run(0)["loads_after"] for load in link]
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        edges = topohub.get(name)["edges"]
    published = [edge[way][kind] for edge in edges for way in ("ecmp_fwd", "ecmp_bwd")]
    assert [100 * load / max(loads) for load in loads] == pytest.approx(published, abs=0.006)


@pytest.mark.slow
def test_after_each_failure_the_loads_are_those_of_shortest_paths():
    network, results = (
        sources.load("sndlib/abilene"),
        json.loads(output("sndlib/abilene", "--json")),
    )
    amounts = demands.load(network).amounts
    assert len(results["failures"]) == len(network.links) + len(network.routers)
    for row in results["failures"]:
        graph = nx.Graph((*ends, {"weight": cost}) for ends, cost in network.links)
        if row["kind"] == "link":
            graph.remove_edge(*row["routers"])
        else:
            graph.remove_node(*row["routers"])
        loads, cut_off = Counter(), 0
        for target in graph:
            for source in graph.nodes - {target}:
                if nx.has_path(graph, source, target):
                    (path,) = nx.all_shortest_paths(graph, source, target, "weight")
                    loads.update(dict.fromkeys(pairwise(path), amounts[target][source]))
                else:
                    cut_off += amounts[target][source]
        wanted = [load for (a, b), _ in network.links for load in (loads[a, b], loads[b, a])]
        assert [load for link in row["loads_after"] for load in link] == pytest.approx(wanted)
        busiest = row["busiest_after"]
        assert busiest["load"] == pytest.approx(max(wanted)) == loads[tuple(busiest["ends"])]
        assert row["cut_off_traffic"] == pytest.approx(cut_off)
        assert set(row["cut_off"]) == graph.nodes - max(nx.connected_components(graph), key=len)
        assert row["protected"] == (not cut_off)
    assert [bool(row["cut_off"]) for row in results["failures"][:3]] == [True, True, False]


def test_a_bypass_loses_what_is_on_the_wire_and_may_double_a_load(files):
    """Cut b-c. Until the repair, a's packets go to b, back over a, and round through e and d."""
    arguments = files("a b 1|b c 1|c d 1|d e 1|e a 1", "a c 100|b a 7")
    row = by_event(*arguments)["cut b - c"]
    assert row["protected"]
    assert row["lost_traffic"] == pytest.approx(100 * 0.001)
    assert (row["busiest_on_bypass"]["ends"], row["busiest_on_bypass"]["load"]) == (["b", "a"], 107)
    assert row["busiest_after"]["load"] == 100
    assert row["command"].endswith(" --cut b c --delay 1ms")

    bare = by_event(*arguments, "--no-bypass")["cut b - c"]
    assert not bare["protected"]
    assert 3 * row["lost_traffic"] < bare["lost_traffic"] <= 100 * (bare["repair_seconds"] + 0.001)


def test_a_detour_carries_traffic_round_a_dead_router(files):
    arguments = files("a b 1|b c 1|c d 1|d e 1|e a 1", "a c 100|b a 7")
    row = by_event(*arguments)["power off b"]
    assert (row["protected"], row["own_traffic"], row["cut_off_traffic"]) == (True, 7, 0)
    assert row["lost_traffic"] == pytest.approx(100 * 0.003)  # two links, and c's time to notice
    assert not by_event(*arguments, "--protocol=fdcd")["power off b"]["protected"]


def test_parallel_links_fail_one_by_one_and_an_overload_ranks_high(files):
    links = "source,target,capacity|a,b,100|a,b,100|b,c,1000|b,c,1000"
    rows = list(by_event(*files(links, "a b 150|b c 900")).values())
    assert [row["event"] for row in rows[:2]] == ["power off b", "cut a - b (link 0)"]
    assert rows[1]["busiest_after"] == {
        "link": 1,
        "ends": ["a", "b"],
        "load": 150,
        "utilization": 1.5,
    }
    assert "--cut-link 0" in rows[1]["command"]


def test_a_router_that_dies_on_a_lan_is_noticed_by_its_silence(files):
    arguments = files("x[0]=L|a[0]=L|b[0]=L|x[1]=X|a[1]=A|c[0]=X|c[1]=A", "b c 10")
    row = by_event(*arguments)["power off x"]
    assert not row["protected"]
    assert 5 * 2.5 <= row["lost_traffic"] <= 5 * 3.6  # half of it, until the hold time is over
    with pytest.raises(UserError, match="did not end within 2 virtual seconds"):
        output(*arguments, "--hello-interval=3", "--time-limit=2", "--no-bypass")


@pytest.mark.slow
def test_the_number_of_processes_changes_nothing(tmp_path):
    serial, resume = output("ring/4", "--json"), ("--resume", tmp_path / "kept")
    assert routed("whatif", "ring/4", "--json", "--jobs=2", *resume).stdout == serial
    assert output("ring/4", "--json", *resume) == serial


def test_an_engine_file_and_its_hold_times_reach_the_simulation_and_the_command(tmp_path):
    (file := tmp_path / "mine.py").write_text("from routed.engines import Lsrp\nclass X(Lsrp): ...")
    usual, slow = (
        by_event("ring/5", "--protocol", file, *flags)["cut r1 - r2"]
        for flags in ([], ["--lsrp-ds=500ms"])
    )
    assert usual["repair_seconds"] < 0.5 <= slow["repair_seconds"]
    assert slow["command"].endswith(f"--protocol {file} --lsrp-ds=0.5")


def test_a_copy_returns_its_result_or_error_and_changes_nothing():
    state = [1, 2]
    assert (in_a_copy(state.pop), state) == (2, [1, 2])
    with pytest.raises(UserError, match="not a file"):
        in_a_copy(lambda: sources.load("nowhere"))


def test_the_example_and_the_fields_in_the_manual(tmp_path, monkeypatch):
    page = (ROOT / "docs/whatif.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"(?s)\$ cat (\S+)\n(.*?)(?=\$)", page):
        (tmp_path / name).write_text(text)
    command, shown = re.search(r"(?s)\$ routed whatif (.*?)\n(.*?)\.\.\.\n", page).groups()
    found = output(*command.split()).strip().splitlines()
    for line, whole in zip(shown.splitlines(), found, strict=False):
        assert whole.startswith(line)
    results = json.loads(output(*command.split(), "--json"))
    fields = {*results, *results["links"][0], *results["failures"][0], *results["busiest"]}
    assert fields <= set(re.findall(r"`(\w+)`", page))


def test_the_limits_are_refused_and_documented():
    with pytest.raises(UserError, match="501 routers to fail, and the limit is 500"):
        output("ring/501")
    limits = (ROOT / "docs/limits.md").read_text()
    assert f"| {study.MOST_ROUTERS:,} and {study.MOST_NEIGHBORS:,} |" in limits
