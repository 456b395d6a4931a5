import shlex

import yaml

from routed.cli.run import run
from routed.lab import export
from tests.support import topology


def test_containerlab_gets_every_link_with_its_cost_and_a_bridge_for_a_lan():
    files = export.containerlab(topology("a-b:3 a-b b-c-d:7"), "image", [])
    layout = yaml.safe_load(files["test.clab.yml"])["topology"]
    assert [link["endpoints"] for link in layout["links"]] == [
        ["a:eth1", "b:eth1"],
        ["a:eth2", "b:eth2"],
        ["b:eth3", "lan2:eth1"],
        ["c:eth1", "lan2:eth2"],
        ["d:eth1", "lan2:eth3"],
    ]
    flags = run.make_context("run", shlex.split(layout["nodes"]["b"]["cmd"])[1:]).params
    assert {rule.pattern: rule.cost for rule in flags["rules"]} == {"eth1": 3, "eth2": 1, "eth3": 7}
    assert "ip link set eth3 master lan" in layout["nodes"]["lan2"]["exec"]


def test_names_that_would_clash_become_numbers():
    for links in ("A-a", "grafana-b", "1-2", "北-南"):
        assert list(export.node_names(topology(links), ("grafana",)).values()) == ["r1", "r2"]
