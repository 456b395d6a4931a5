"""A running lab in a user's hands: changes inside routers, hosts, names and daemon settings."""

import json
import os
import pty
import re
import signal
import subprocess
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest

from tests.kernel.inside import NO_CAPABILITIES
from tests.support import ROUTED, complaint, lab_up, needs, until

LINKS = 'Athens "Bad Ems"\n"Bad Ems" c\nc d\nd Athens 2\n'


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Without privileges, and with the PATH of a user who has none."""
    needs("setpriv", "ip", "ping", "traceroute", "bash")
    (file := tmp_path_factory.mktemp("lab") / "ring.txt").write_text(LINKS)
    wrapper = (*NO_CAPABILITIES, "env", "PATH=/usr/bin:/bin")
    with lab_up(file, "--hosts", "--hello-interval=0.3", wrapper=wrapper) as (_, name, lab, _):
        yield name, lab


@pytest.fixture
def lab(running):
    return running[1]


@contextmanager
def in_background(name, *words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [*ROUTED, "lab", words[0], "--name", name, *words[1:]]
    with subprocess.Popen(command, **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def state(lab):
    return json.loads(lab("status", "--json").stdout)


def shell(lab, node, script):
    return lab("exec", node, "sh", "-ec", script).stdout


def test_hosts_reach_each_other_by_name(lab):
    hosts_before = Path("/etc/hosts").read_text()
    said = shell(
        lab,
        "athens-host",
        "hostname; ls /sys/class/net; ping -c1 -W30 -6 Bad-Ems; traceroute -4 -q1 -N1 c-host",
    )
    assert said.split()[:3] == ["Athens-host", "eth0", "lo"]
    assert "fd00::2" in said
    assert re.findall(r"^ ?\d+ +(\S+)", said.partition("traceroute")[2], re.M) == [
        *("host0.Athens", "Bad-Ems", "c", "c-host")
    ]
    assert Path("/etc/hosts").read_text() == hosts_before
    assert lab("pingall").stdout.count("12 of 12 pings were answered") == 2
    assert "Bad Ems is Bad-Ems" in lab("status").stdout
    assert "no daemon" in complaint(lab("logs", "c-host", check=False))


def test_a_prompt_names_its_router(running, tmp_path):
    (tmp_path / ".bashrc").write_text("PS1='mine> '\n")
    terminal, far_end = pty.openpty()
    environment = {**os.environ, "SHELL": "bash", "HOME": str(tmp_path)}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), far_end)
    with in_background(running[0], "exec", "c", env=environment, start_new_session=True, **streams):
        screen = b""
        while b"mine> " not in screen:
            screen += os.read(terminal, 1000)
    os.close(terminal)
    os.close(far_end)
    assert b"(c) mine> " in screen


def test_changes_by_hand_are_taken_as_they_are(lab):
    shell(lab, "Athens", "ip address add 192.0.2.1/32 dev lo; ip link set eth0 down")
    assert "All routes are true" in lab("cut", "--silent", "c", "d").stdout
    found = state(lab)
    assert found["mismatches"] == []
    assert [link["state"] for link in found["links"]] == ["down", "up", "silent", "up"]
    assert "192.0.2.1 via" in shell(lab, "d", "ip route")

    pings = lab("pingall", "-4", "--routers", "--json", check=False)
    assert pings.returncode == 1
    answered = {(p["from"], p["to"]) for p in json.loads(pings.stdout) if p["answered"]}
    assert answered == {("Athens", "d"), ("d", "Athens"), ("Bad Ems", "c"), ("c", "Bad Ems")}

    lab("heal")
    assert "dev eth0" in shell(lab, "Athens", "ip route get 10.0.0.2")
    assert "Athens > Bad Ems > c" in shell(lab, "d", "routed path Athens c")
    assert "no other router" in shell(lab, "Bad Ems", "! routed drain 2>&1")
    assert "All routes are true" in lab("wait").stdout
    shell(lab, "Bad Ems", "routed undrain")
    lab("wait")
    assert "none had to change" in lab("link", "c", "d", "--delay=1ms").stdout
    lab("cut", "c", "d")
    shell(lab, "c", "ip link set eth1 up")
    lab("wait")
    assert re.search(r"c - d +up +1 +1 ms", lab("status").stdout)
    assert "dev eth1" in shell(lab, "c", "ip route get 10.0.0.4")
    assert state(lab)["loops"] == []


def test_the_lab_answers_while_a_command_waits_and_says_for_what(running):
    name, lab = running
    # The routes cannot become true while the lab does not know why Athens hears nothing.
    deaf = "table inet t { chain c { type filter hook input priority 0; policy drop; }; }"
    lab("exec", "Athens", "nft", "-f", "-", input=deaf)
    until(lambda: state(lab)["mismatches"])
    with in_background(name, "link", "c", "d", "--cost=3") as waiting:
        assert re.match(r"waiting for .*true tables: \d of 4; ", waiting.stdout.readline())
        assert "but should be" in lab("status").stdout
        assert [
            row["state"] for row in json.loads(lab("list", "--json").stdout) if row["name"] == name
        ] == ["up"]
        shell(lab, "Athens", "nft delete table inet t")
        assert "All routes are true" in waiting.stdout.read()
    lab("link", "c", "d", "--cost=1")


def test_a_log_is_followed_through_a_restart_with_other_settings(running, tmp_path):
    name, lab = running
    (config := tmp_path / "c.toml").write_text('[[Interface]]\nmatch = "eth0"\ncost = 7\n')
    with in_background(name, "logs", "-f", "c") as follower:
        lab("restart", "c", "--flags", "--announce 198.51.100.0/24=5", "--config", config)
        starts = (line for line in follower.stdout if "is router c" in line)
        assert next(starts) != next(starts)
    assert "198.51.100.0/24" in shell(lab, "d", "ip route")
    assert "dev eth1" in shell(lab, "c", "ip route get 10.0.0.2")

    assert "--colour" in complaint(lab("restart", "c", "--flags=--colour", check=False))
    assert "pin: c is this router" in complaint(lab("restart", "c", "--flags=--pin c", check=False))
    lab("wait")
    assert "198.51.100.0/24" in shell(lab, "d", "ip route")  # it has its old settings back


def test_a_command_whose_client_has_gone_is_dropped_and_down_never_waits(tmp_path):
    (tmp_path / "all.toml").write_text('key_file = "keys"\nhello_interval = "30s"\n')
    (tmp_path / "keys").write_text("ab" * 32)
    (tmp_path / "keys").chmod(0o600)
    (tmp_path / "r1.toml").write_text('[filter]\nimport = ["deny 10.0.0.3/32"]\n')
    settings = "--config", tmp_path / "all.toml", "--config-for", "R1", tmp_path / "r1.toml"
    with lab_up("line/3", *settings, "--flags-for", "r3", "--announce ::/0") as (up, name, lab, _):
        interfaces = json.loads(lab("exec", "r1", "routed", "show", "interfaces", "--json").stdout)
        assert [(row["keys"], row["hello_seconds"]) for row in interfaces] == [(1, 30)]
        routes = shell(lab, "r1", "ip route; ip -6 route")
        assert "default via" in routes
        assert "10.0.0.3" not in routes

        threads = partial(threads_of_child, up.pid)
        before = threads()
        with in_background(name, "cut", "--silent", "r1", "r2") as cut:  # noticed after 105 s
            assert "waiting for" in cut.stdout.readline()
            # That may have been the wait for bypasses, which comes before the cut.
            until(lambda: state(lab)["links"][0]["state"] == "silent")
            assert threads() > before
            cut.send_signal(signal.SIGINT)
            until(lambda: threads() <= before)
        with in_background(name, "wait") as waiting:
            until(lambda: threads() > before)
            lab("down", timeout=30)
            assert "the lab has ended" in waiting.stdout.read()
        assert up.wait(60) == 0


def threads_of_child(pid):
    """The process that the user starts only waits for the lab, which is its child."""
    for file in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):
            if f"PPid:\t{pid}\n" in (text := file.read_text()):
                return int(re.search(r"Threads:\t(\d+)", text)[1])
    raise AssertionError("the lab has ended")
