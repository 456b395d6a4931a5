"""What a real Prometheus makes of real faults: which names appear, and that no others do."""

import json
import re
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager, suppress
from itertools import chain, pairwise

import pytest
import yaml

from tests.support import ROOT, ROUTED, lab_up, needs, routed, run, until

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
ODD_NAME = r"""New York (Penn.) [a|b]+ "it's" C:\d/{2} ^$é*?"""


@pytest.fixture(autouse=True)
def tools():
    needs("prometheus", "promtool", "nft")


def fetch(address):
    with DIRECT.open(address, timeout=30) as response:
        return response.read().decode()


@contextmanager
def prometheus(config, folder):
    """Yields a function for queries."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def query(expression):
        with suppress(urllib.error.URLError):
            question = urllib.parse.urlencode({"query": expression})
            return json.loads(fetch(f"http://{address}/api/v1/query?{question}"))["data"]["result"]
        return []

    flags = (
        f"--config.file={config}",
        f"--storage.tsdb.path={folder}",
        f"--web.listen-address={address}",
    )
    with subprocess.Popen(["prometheus", *flags], stderr=subprocess.DEVNULL) as server:
        try:
            yield query
        finally:
            server.kill()


def interpolate(expression, router):
    """As Grafana does: the format `regex` escapes the value, and the default leaves ( and . be."""
    pattern = re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", router)
    values = {"$__rate_interval": "1m", "$__range": "900s", "${router:regex}": pattern}
    return re.sub(r"\$\w+|\$\{.*?\}", lambda variable: values[variable[0]], expression)


def test_the_configurations_and_alert_rules(tmp_path):
    folder = ROOT / "deploy/prometheus"
    routed("lab", "export", "sndlib/polska", tmp_path)
    exported = tmp_path / "prometheus/prometheus.yml"
    run("promtool", "check", "config", folder / "prometheus.yml", folder / "lab.yml", exported)
    assert "gdansk:9464" in exported.read_text()
    run("promtool", "test", "rules", folder / "alerts_test.yml", folder / "retirement_test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (folder / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (folder / "alerts_test.yml").read_text()))


class Monitoring:
    """The alerts and the dashboard, as someone on call sees them."""

    def __init__(self, query):
        self.query = query
        dashboard = json.loads((ROOT / "deploy/grafana/dashboards/routed.json").read_text())
        self.panels = {
            panel["title"]: [interpolate(t["expr"], ODD_NAME) for t in panel.get("targets", ())]
            for panel in dashboard["panels"]
        }
        self._had_data = set()

    def values(self, expression, *labels):
        found = {
            tuple(series["metric"][label] for label in labels): float(series["value"][1])
            for series in self.query(expression)
            if series["value"][1] != "NaN"
        }
        if found:
            self._had_data.add(expression)
        return {key[0] if len(key) == 1 else key: value for key, value in found.items()}

    def panel(self, title, *labels, query=0):
        return self.values(self.panels[title][query], *labels)

    def queries_that_never_had_data(self):
        every = (expression for queries in self.panels.values() for expression in queries)
        return [e for e in every if e not in self._had_data and not self.values(e)]

    def alerts(self, selector=""):
        """Pending ones too, each with what it names."""
        found = {}
        for series in self.query(f"ALERTS{{{selector}}}"):
            labels = series["metric"]
            name = next(labels[key] for key in ("link", "router", "instance") if key in labels)
            found.setdefault(labels["alertname"].removeprefix("Routed"), []).append(name)
        return {alert: sorted(names) for alert, names in found.items()}

    def await_alerts(self, selector="", **expected):
        expected = {alert: sorted(names) for alert, names in expected.items()}
        with suppress(AssertionError):
            until(lambda: self.alerts(selector) == expected)
            return
        assert self.alerts(selector) == expected

    def marked_edges(self):
        edges = self.panel("Network", "source", "target", "mainstat")
        return {link(a, b): state for a, b, state in edges if state != "up"}


def link(*ends):
    return " - ".join(sorted(ends))


@contextmanager
def monitored_lab(deploy, *arguments):
    """Yields the lab's name, a function for its commands, what it printed, and its monitoring."""
    targets, config = deploy / "targets.json", deploy / "prometheus/lab.yml"
    settings = yaml.safe_load(config.read_text())
    settings["scrape_configs"] = [
        {"job_name": "routed", "file_sd_configs": [{"files": [str(targets)]}]}
    ]
    config.write_text(yaml.safe_dump(settings))
    with (
        lab_up(*arguments, "--metrics-port=0", f"--targets={targets}") as (_, name, lab, said),
        prometheus(config, deploy / "data") as query,
    ):
        until(lambda: len(query("up == 1")) == len(json.loads(targets.read_text())))
        yield name, lab, said, Monitoring(query)


def test_a_cut_a_silent_cut_and_a_lossy_link_are_named(deploy):
    with monitored_lab(deploy, "sndlib/polska") as (name, lab, _, seen):
        until(lambda: len(seen.panel("Network", "id")) == 18)
        assert not seen.alerts() and not seen.marked_edges()
        until(lambda: len(seen.query('routed_neighbor_bypass{state="protected"}')) == 36)
        lab("link", "Katowice", "Lodz", "--loss=10%")  # first, as it takes a while to show

        cut, cut_at = link("Gdansk", "Warsaw"), time.time()
        lab("cut", "Gdansk", "Warsaw")
        healed_after = time.time() - cut_at
        of_links = 'alertname!="RoutedLinkLossy"'
        seen.await_alerts(of_links, LinkDown=[cut])
        columns = "Links that are down", "router_id", "interface", "neighbor"
        until(lambda: len(seen.panel(*columns)) == 2)
        rows = seen.panel(*columns)
        assert rows.keys() == {("Gdansk", "eth0", "Warsaw"), ("Warsaw", "eth0", "Gdansk")}
        assert all(-0.01 <= since / 1000 - cut_at <= healed_after for since in rows.values())
        assert seen.marked_edges()[cut] == "down"
        assert 0 <= seen.panel("Repair of each failed link", "link")[cut] < min(healed_after, 2)

        pinging = "ping", "-i", "0.05", "-w", "100", "10.0.0.1"
        with subprocess.Popen(
            [*ROUTED, "lab", "exec", f"--name={name}", "Kolobrzeg", "--", *pinging],
            stdout=subprocess.PIPE,
            text=True,
        ) as ping:
            answered = (int(n) for line in ping.stdout for n in re.findall(r"seq=(\d+) ttl", line))
            first = next(answered)
            lab("cut", "Gdansk", "Kolobrzeg", "--silent")
            lost = next(b - a - 1 for a, b in pairwise(chain([first], answered)) if b > a + 1)
            ping.terminate()
        silent = link("Gdansk", "Kolobrzeg")
        until(lambda: seen.marked_edges().get(silent) == "down")
        until(lambda: seen.panel("Repair of each failed link", "link")[silent] >= 3.5)
        assert 2 < lost * 0.05 <= seen.panel("Repair of each failed link", "link")[silent]
        until(lambda: seen.panel("Time without a route", query=2)[()] >= 4)
        assert seen.panel("Links over time", "link") == {cut: 0, silent: 0}

        lab("heal")
        lossy = link("Katowice", "Lodz")
        until(lambda: seen.alerts('alertname="RoutedLinkLossy"'), timeout=240)
        seen.await_alerts(LinkLossy=[lossy])
        assert seen.marked_edges() == {lossy: "lossy"}
        shares = seen.panel("Lossy links", "router_id", "neighbor")
        assert {link(*ends) for ends in shares} == {lossy} and max(shares.values()) < 0.4
        assert all(
            since / 1000 > cut_at
            for since in until(lambda: seen.panel("Lossy links", query=1)).values()
        )
        assert seen.values(
            "sum by (link) (routed_neighbor_hellos_lost_total) > 0", "link"
        ).keys() == {lossy}
        assert not seen.query("routed_link_cost_changes_total > 0")


def test_cuts_a_partition_and_a_dead_router_in_a_ring(deploy, tmp_path):
    names = ["r1", ODD_NAME, "r3", "r4", "r5", "r6"]
    links = [{"source": a, "target": b} for a, b in pairwise([*names, "r1"])]
    network = tmp_path / "ring.json"
    network.write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": links}))
    (config := tmp_path / "r1.toml").write_text(
        '[[service]]\nprefix = "10.77.0.1/32"\ncheck = "tcp://127.0.0.1:9464"\n'
    )
    arguments = (
        network,
        "--pin",
        "r1",
        ODD_NAME,
        "--flags=--measure=both",
        "--config-for",
        "r1",
        config,
    )
    with monitored_lab(deploy, *arguments) as (_, lab, said, seen):
        lab("join", "239.1.1.1", "r1", "r4")
        run(
            "promtool", "check", "metrics", input=fetch(re.search(r"http://\S+/metrics/1", said)[0])
        )
        until(lambda: len(seen.query('routed_neighbor_bypass{state="protected"}')) == 12)
        seen.await_alerts()

        cuts = [link("r1", ODD_NAME), link("r3", "r4")]
        lab("cut", "r1", ODD_NAME)
        seen.await_alerts(LinkDown=cuts[:1], ProtectionLost=names)
        cut_at = time.time()
        lab("cut", "r3", "r4")
        noticed_by = time.time()
        seen.await_alerts(
            'alertstate="firing", alertname!="RoutedProtectionLost"',
            LinkDown=cuts,
            RouterUnreachable=[ODD_NAME, "r3"],
            Partition=names,
        )
        assert seen.marked_edges() == dict.fromkeys(cuts, "down")
        assert seen.panel("Links that are down", "router_id").keys() == {"r1", ODD_NAME, "r3", "r4"}
        since = seen.panel("Unreachable routers", "router")
        assert since.keys() == {ODD_NAME, "r3"}
        assert all(cut_at - 0.01 <= ms / 1000 <= noticed_by for ms in since.values())
        at_the_cuts = seen.values("routed_unreachable_timestamp_seconds", "instance")
        assert at_the_cuts.keys() == {"r1", ODD_NAME, "r3", "r4"}
        assert seen.panel("Time without a route", query=3)[()] >= 10
        until(lambda: seen.panel("Repair of each failed link", "link")[cuts[1]] >= 15)
        shortest = time.time() - noticed_by
        lab("heal")
        longest = time.time() - cut_at
        seen.await_alerts()
        repair = seen.values("max by (link) (routed_neighbor_repair_seconds)", "link")[cuts[1]]
        assert shortest <= repair <= longest
        assert repair <= seen.panel("Time without a route", query=2)[()] <= 1.5 * longest
        never = seen.queries_that_never_had_data()
        assert set(never) <= set(seen.panels["Lossy links"]), never  # which the other test runs

        lab("kill", "--no-wait", "r4")
        dead_links = [link("r3", "r4"), link("r4", "r5")]
        of_the_fault = 'alertname!="RoutedProtectionLost"'
        seen.await_alerts(of_the_fault, Down=["r4"], RouterUnreachable=["r4"], LinkDown=dead_links)
        until(lambda: seen.alerts('alertname="RoutedRouterUnreachable", alertstate="firing"'))
        assert seen.alerts('severity="critical"') == {"Down": ["r4"]}
        assert seen.marked_edges() == dict.fromkeys(dead_links, "down")

        targets = deploy / "targets.json"
        kept = [t for t in json.loads(targets.read_text()) if t["labels"]["instance"] != "r4"]
        targets.write_text(json.dumps(kept))
        seen.await_alerts(of_the_fault)
        until(lambda: seen.panel("Routers that miss others") == {(): 0})
        assert len(seen.panel("Network", "id")) == 4
