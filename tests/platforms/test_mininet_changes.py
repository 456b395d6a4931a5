"""Routers that follow their network, and metrics that are read from outside its namespaces."""

import json
import os
import re
import socket
import subprocess
import sys
import urllib.error
from contextlib import contextmanager

import pytest

from routed.errors import UserError
from routed.mininet import links
from tests.kernel.inside import NO_CAPABILITIES
from tests.platforms.test_mininet import MN, script, tools  # noqa: F401
from tests.platforms.test_prometheus import fetch, prometheus
from tests.support import ROOT, complaint, needs, run, until


@pytest.fixture
def engine_file(tmp_path):
    text = 'from routed.engines import Rsp\n\nclass Mine(Rsp):\n    name = "my-variant"\n'
    (tmp_path / "mine.py").write_text(text)


@contextmanager
def stepped(*command):
    """Yields the lines of its output, and a function that presses Enter."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes) as process:
        try:
            yield process.stdout, lambda: print(file=process.stdin, flush=True)
            process.stdin.close()
            assert process.wait(60) == 0
        finally:
            process.kill()


def scraped(url):
    """For each listed router its path, and the id in its metrics or the HTTP status."""
    found = {}
    for target in json.loads(fetch(f"{url}/targets")):
        name, path = target["labels"]["instance"], target["labels"]["__metrics_path__"]
        try:
            found[name] = path, re.search(r'router_id="(\w+)"', fetch(url + path))[1]
        except urllib.error.HTTPError as error:
            found[name] = path, error.code
    return found


def test_routers_follow_their_network_and_so_do_their_metrics(tmp_path, engine_file):
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        stepped(*script("changing_network.py"), tmp_path, busy.getsockname()[1]) as (said, go_on),
    ):
        url = next(line for line in said if line.startswith("http")).strip()
        expected = {f"r{n}": (f"/metrics/{n}", f"r{n}") for n in (1, 2, 3, 4)}
        assert scraped(url) == expected
        go_on()
        assert "cut\n" in said
        del expected["r4"]
        assert scraped(url) == expected | {"r3": ("/metrics/3", 503)}
        go_on()
        assert "stopped\n" in said
        assert scraped(url) == {"again": ("/metrics/1", 503)}


def test_prometheus_scrapes_the_example_with_the_configuration_that_it_names(tmp_path):
    needs("prometheus")
    with stepped(*NO_CAPABILITIES, sys.executable, ROOT / "mininet/metrics.py") as (said, go_on):
        config = next(filter(None, (re.search(r"--config.file (.+) --", line) for line in said)))[1]
        with prometheus(config, tmp_path) as query:

            def neighbors():
                series = query('routed_neighbors{state="up"} and on (instance) up == 1')
                return {s["metric"]["instance"]: int(s["value"][1]) for s in series}

            until(lambda: neighbors() == {"r1": 2, "r2": 2, "r3": 2, "r4": 2})
            assert not query("ALERTS")
            go_on()
            until(lambda: neighbors() == {"r1": 1, "r2": 1, "r3": 2, "r4": 2})
            until(lambda: query("ALERTS"))


def test_mn_takes_a_port_for_metrics_an_engine_file_and_costs_from_links(tmp_path, engine_file):
    reader = tmp_path / "read.py"
    reader.write_text(
        "from http.client import HTTPConnection\n"
        "server = HTTPConnection('127.0.0.1', 9465)\n"
        "server.request('GET', '/metrics/2')\n"
        "print(server.getresponse().read().decode())"
    )
    typed = f"sh {sys.executable} - < {reader}\n"
    options = {"cwd": tmp_path, "env": os.environ | {"HOME": str(tmp_path)}}
    topo = "--topo=routed,line/2,hosts=0,metrics_port=9465,protocol=mine.py"
    done = run(*MN, topo, input=typed, **options)
    assert 'protocol="my-variant"' in done.stdout
    assert 'router_id="r2"' in done.stdout and "127.0.0.1:9465/targets" in done.stderr

    own = "--topo=minimal", "--host=routed,metrics_port=9465,cost_from=bw", "--link=tc,bw=8"
    done = run(*MN, *own, input=typed + "h1 routed show interfaces --json\n", **options)
    assert 'router_id="h2"' in done.stdout and '"cost": 12500' in done.stderr

    refused = run(*MN, "--topo=routed,line/2,metrics_port=99999", check=False)
    assert "the port for metrics: 99999 is not" in complaint(refused)
    refused = run(*MN, "--topo=routed,line/2,protocol=yours.py", check=False, **options)
    assert "yours.py" in complaint(refused) and "Creating network" not in refused.stderr


@pytest.mark.parametrize(
    ("cost_from", "params", "cost"),
    [
        ("bw", {"bw": 0.5}, 200_000),
        ("bw", {"bw": 1e-9}, 2**24 - 1),
        ("bw", {"bw": 10, "cost": 3}, 3),
        ("bw", {"delay": "5ms"}, None),
        (None, {"bw": 10}, None),
        ("delay", {"delay": "1.5ms"}, 1500),
        ("delay", {"delay": "2secs"}, 2_000_000),
        ("delay", {"delay": 250}, 250),  # tc reads a bare number as microseconds
        ("delay", {"delay": "0ms"}, 1),
    ],
)
def test_a_cost_is_made_from_the_link(cost_from, params, cost):
    assert links.section("r1-eth0", params, cost_from).get("cost") == cost


@pytest.mark.parametrize("params", [{"bw": 0}, {"bw": "fast"}, {"delay": "-1ms"}, {"ignore": "x"}])
def test_a_bad_parameter_is_named(params):
    (key,) = params
    with pytest.raises(UserError, match=f"r1-eth0: {key}: "):
        links.section("r1-eth0", params, key if key != "ignore" else None)
