"""Each run has namespaces of its own, so whatever Mininet does stays inside them."""

import json
import os
import re
import select
import subprocess
import sys
from pathlib import Path

import pytest

from tests.kernel.inside import NO_CAPABILITIES
from tests.support import ROOT, complaint, needs, run

TESTED_APART = {"custom.py", "metrics.py"}
EXAMPLES = sorted({path.name for path in (ROOT / "mininet").glob("*.py")} - TESTED_APART)
MN = (
    *(
        "unshare",
        "--net",
        "--mount",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
        "sh",
        "-ec",
    ),
    'ip link set lo up; exec "$@"',
    *("sh", sys.executable, Path(sys.executable).with_name("mn")),
    # The custom file replaces the clean-up that mn would otherwise run after an error.
    *("--custom", ROOT / "mininet/custom.py"),
)


@pytest.fixture(autouse=True)
def tools():
    needs("mnexec", "ifconfig", "brctl", "ping", "nft", "sysctl", "unshare", "setpriv")


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_runs_and_shows_what_it_claims(example):
    wrapper = NO_CAPABILITIES if example == "bypass.py" else ()
    assert run(*wrapper, sys.executable, ROOT / "mininet" / example).stdout


def test_mn_pingall_on_a_backbone_and_on_lans():
    for topo in ("routed,topozoo/Abilene", "routed,lan/3,hosts=2,protocol=lsrp"):
        assert "Results: 0% dropped" in run(*MN, "--topo", topo, "--test", "pingall").stderr


def test_the_mininet_shell(tmp_path):
    typed = "r1 routed show routes", "pingall", "link r1 r2 down", "r1 routed wait", "pingall"
    typed += "r1 ip route get h2", "link r1 r2 up", "r1 routed wait --routers 4", "pingall"
    said = run(
        *MN,
        *("--topo", "routed,ring/4", "--switch", "lxbr", "--controller", "none"),
        input="\n".join(typed) + "\n",
        env={"PATH": os.environ["PATH"], "HOME": str(tmp_path)},
    ).stderr
    assert re.search(r"10\.1\.3\.0/24 +installed +2 +r3", said)
    assert "dev r1-eth1" in said
    assert said.count("Results: 0% dropped (56/56 received)") == 3


def test_a_wrong_topology_is_named():
    assert "did you mean" in complaint(run(*MN, "--topo", "routed,sndlib/polsk", check=False))


def script(name):
    return sys.executable, ROOT / "tests/platforms/mininet_scripts" / name


def test_only_networks_with_routers_are_changed():
    assert "all checked" in run(*script("two_networks.py")).stdout


def test_daemons_outlive_the_thread_that_started_them_but_not_the_process(tmp_path):
    # No PID namespace of its own, whose end would kill the daemons anyway.
    command = "unshare", "--net", "--mount", *script("started_by_a_thread.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as owner:
        try:
            lost, pids = json.loads(owner.stdout.readline())
            daemons = [os.pidfd_open(pid) for pid in pids]
        finally:
            owner.kill()
    assert lost == 0 and len(daemons) == 2
    for daemon in daemons:
        assert select.select([daemon], [], [], 30)[0]
        os.close(daemon)
