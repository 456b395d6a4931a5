"""Hosts that are misconfigured, restricted, starved or confused about the time."""

import json
import os
import resource
import signal
import socket
from contextlib import ExitStack
from pathlib import Path

import pytest

from routed.control.server import MAX_CLIENTS, MAX_REQUEST
from tests.kernel.inside import (
    METRICS,
    await_log,
    inside,
    ip,
    kernel_routes,
    losses,
    metric,
    routed_in,
    row,
    set_sysctl,
    start_through,
    status,
)
from tests.support import complaint, needs, until

ONLY_NET_ADMIN = ("setpriv", "--bounding-set=-all,+net_admin", "--inh-caps=-all")
READ_ONLY_SYSCTLS = (
    *("unshare", "--mount", "sh", "-c"),
    'mount --bind -o ro /proc/sys /proc/sys && exec "$@"',
    "sh",
)


def test_neighbours_with_one_id_refuse_each_other_until_it_is_corrected(make_lab):
    lab = make_lab("a-b", start=False)
    lab.start("a")
    lab.start("b", "--router-id=a")
    assert "this router's id" in row(lab, "a", "neighbors", state="refused")["reason"]
    lab.stop("b")
    lab.start("b")
    lab.settle()


def test_the_router_between_two_with_one_id_refuses_the_second(make_lab):
    lab = make_lab("a-b b-c", start=False)
    lab.start("a")
    lab.start("b")
    lab.settle()
    lab.start("c", "--router-id=a")
    assert "on eth0 has the same id" in row(lab, "b", "neighbors", state="refused")["reason"]
    assert lab.ping("b", "a")
    lab.stop("c")
    lab.start("c")
    lab.settle()


@pytest.mark.parametrize("scope", ["all", "eth1"])
def test_a_strict_reverse_path_filter_is_warned_of(make_lab, scope):
    lab = make_lab("a-b b-c c-d d-a", start=False)
    set_sysctl(lab, "a", f"ipv4/conf/{scope}/rp_filter", 1)
    lab.start_all()
    await_log(lab, "a", "rp_filter is strict on eth")
    lab.settle()
    assert "rp_filter" not in lab.logs["b"].read()


@pytest.mark.parametrize("forwarding", [0, 1])
def test_with_one_capability_and_read_only_sysctls(make_lab, forwarding):
    needs("setpriv", "unshare")
    lab = make_lab("a-b", start=False)
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        set_sysctl(lab, "a", name, forwarding)
    start_through(lab, "a", [*READ_ONLY_SYSCTLS, *ONLY_NET_ADMIN])
    lab.start("b")
    lab.settle()
    await_log(lab, "a", "neighbour b on eth0 is up")  # the log is written by a thread of its own
    assert ("run `sysctl -w net.ipv4.ip_forward=1`" in lab.logs["a"].read()) == (not forwarding)


def test_steps_of_the_wall_clock_change_nothing(make_lab, tmp_path):
    needs("faketime")
    library = inside(make_lab("x-y", start=False), "x", "faketime", "now", "printenv", "LD_PRELOAD")
    # Slow hellos, since a reload waits for kernel locks that other tests may hold for seconds.
    offset, lab = tmp_path / "offset", make_lab("a-b", "--hello-interval=1.5", start=False)
    offset.write_text("+0")
    settings = f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_NO_CACHE=1", "DONT_FAKE_MONOTONIC=1"
    preload = f"LD_PRELOAD={library.stdout.strip().replace('time.so', 'timeMT.so')}"
    start_through(lab, "a", ["env", preload, *settings], "--hello-interval=1.5")
    lab.start("b")
    lab.settle()
    for step in ("+1h", "-1h"):
        offset.write_text(step)
        goal = status(lab, "b")["received"]["hello"] + 4
        until(lambda: status(lab, "b")["received"]["hello"] > goal)  # noqa: B023
        lab.ask("a", "reload")
    until(lambda: len({line[:13] for line in lab.logs["a"].read().splitlines()}) >= 3)  # hours
    assert losses(lab) == 0 and not lab.mismatches()


def test_a_transit_router_without_ipv4_forwards_it_and_asks_for_an_address(make_lab):
    needs("ping")
    lab = make_lab("a-b b-c", start=False)
    ip(lab, "b", "address del 10.0.0.2/32 dev lo")
    ip(lab, "b", "link set eth1 mtu 1280")
    lab.start_all()
    until(lambda: lab.ping("a", "c"))
    ip(lab, "b", "link set eth1 mtu 1281")  # any event brings the next check forward
    await_log(lab, "b", "add one to lo")
    ip(lab, "b", "address add 10.0.0.2/32 dev lo")
    lab.settle()
    assert lab.trace("a", "c") == ["a", "b", "c"]
    too_big = inside(lab, "a", "ping", "-c1", "-Mdo", "-s1400", "-W5", "10.0.0.3", check=False)
    assert "mtu = 1281" in too_big.stdout


def test_a_corrupted_neighbour_record_heals(make_lab):
    lab = make_lab("a-b b-c", "--hello-interval=0.2")
    routed_in(lab, "b", "corrupt", "a", "--neighbor")
    until(lambda: losses(lab) > 0)
    lab.settle()
    row(lab, "b", "neighbors", router="a", state="up", cost=1)
    lab.checker.loops.clear()  # corruption may cause them


def test_a_starved_daemon_reads_its_sockets_before_it_declares_anyone_dead(make_lab):
    lab = make_lab("a-b", start=False)
    lab.start("a", "--hello-interval=30")
    lab.start("b", "--hello-interval=0.2")
    lab.settle()
    lab.daemons["a"].send(signal.SIGSTOP)
    goal = status(lab, "b")["sent"]["hello"] + 8
    until(lambda: status(lab, "b")["sent"]["hello"] > goal)
    lab.daemons["a"].send(signal.SIGCONT)
    until(lambda: status(lab, "a")["received"]["hello"] > goal - 4)
    assert losses(lab) == 0


def test_a_log_that_nobody_reads_stops_nothing(make_lab, tmp_path):
    os.mkfifo(pipe := tmp_path / "log")
    lab = make_lab("a-b", start=False)
    with os.fdopen(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "wb", buffering=0) as full:
        while full.write(bytes(4096)):
            pass
        start_through(lab, "a", ["sh", "-c", f'exec "$@" 2>{pipe}', "sh"], "--log-level=debug")
        lab.start("b")
        lab.settle()
        daemon = lab.daemons["a"]
        lab.stop("a")
        assert daemon.exit_code() == 0


def test_running_out_of_descriptors_is_survived(make_lab):
    lab = make_lab("a-b a-c")
    lab.cut(1)
    lab.settle()
    pid = lab.daemons["a"].pid
    usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    until(lambda: "interface eth1 is down" in lab.logs["a"].read())
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, usual[1]))
    with lab.connect("a"):
        lab.heal(1)
        await_log(lab, "a", "Too many open files")
    assert "10.0.0.2" in kernel_routes(lab, "a")
    resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
    lab.settle()
    assert status(lab, "a")["neighbors"] == 2


def test_control_requests_past_the_limits_are_refused_and_counted(make_lab):
    lab = make_lab("a-b", METRICS)
    for request in (b"x" * 2 * MAX_REQUEST, b"[" * 4000 + b"\n", b"{}\n", b'{"command": 1}\n'):
        with lab.connect("a") as connection:
            connection.sendall(request)
            assert "error" in json.loads(connection.recv(1000))
    with ExitStack() as idle:
        for _ in range(2 * MAX_CLIENTS):
            connection = idle.enter_context(socket.socket(fileno=lab.connect("a").detach()))
        with lab.connect("a") as connection:
            assert b"too many" in connection.recv(1000)
        lab.cut(0)
        lab.settle()
    assert metric(lab, "a", "routed_requests_refused_total", kind="control") >= 5


def test_other_users_may_look_but_not_change(make_lab):
    if Path("/proc/self/uid_map").read_text().split()[2] == "1":
        pytest.skip("needs root, for a second user")
    lab = make_lab("a-b")
    for request, expected in (({"subject": "status"}, "items"), ({"command": "reload"}, "error")):
        with lab.fabric.hosts["a"].namespace.entered():
            os.seteuid(65534)
            try:
                connection = socket.socket(socket.AF_UNIX)
                connection.connect("\0routed")
            finally:
                os.seteuid(0)
        with connection, connection.makefile() as lines:
            connection.sendall(json.dumps({"command": "show", **request}).encode() + b"\n")
            assert expected in json.loads(lines.readline())


def test_corruption_is_off_unless_enabled(make_lab):
    lab = make_lab("a-b", start=False)
    start_through(lab, "a", [])
    status(lab, "a")
    assert "--allow-corrupt" in complaint(routed_in(lab, "a", "corrupt", "b", check=False))
