"""Real kernels in the situations of tests/memory/test_loop_windows.py.

A real packet is sent where it would loop, and the lab's own loop check watches throughout.
"""

import signal
import threading

import pytest

from routed.lab.network import route_monitor
from tests.kernel.inside import await_log, inside, ip, row, socket_in
from tests.support import until

LINKS = "d-u u-v v-w w-u:9"
D_U, U_V = 0, 1
SLOW_HELLOS = "--hello-interval=20"  # so that no timer runs out meanwhile


def transmissions_of_one_packet(lab, source):
    def forwarded():
        tables = (inside(lab, name, "cat", "/proc/net/snmp").stdout.splitlines() for name in "uvw")
        return sum(int(row[1].split()[row[0].split().index("ForwDatagrams")]) for row in tables)

    before = forwarded()
    with socket_in(lab, source) as sender:
        sender.sendto(b"", ("10.0.0.1", 9))
    return forwarded() - before


def takes_ws_word(lab):
    return row(lab, "u", "routers", router="d", status="correct", parent="w")


@pytest.mark.parametrize("absence", [signal.SIGKILL, signal.SIGUSR1])
def test_a_link_that_returns_carries_no_transit_along_an_absent_daemons_routes(make_lab, absence):
    lab = make_lab(LINKS, SLOW_HELLOS, "--restart-time=300", "--no-bypass")
    lab.end("v", absence)
    lab.cut(U_V)
    lab.cut(D_U)
    takes_ws_word(lab)
    lab.heal(U_V)
    until(lambda: "linkdown" not in ip(lab, "v", "route show 10.0.0.1")[0]["flags"])
    assert transmissions_of_one_packet(lab, "w") <= 3
    lab.start("v")
    lab.heal(D_U)
    row(lab, "u", "neighbors", router="v", state="up")
    until(lambda: "elements" not in inside(lab, "u", "nft", "list ruleset").stdout)


def test_a_successor_knows_of_a_neighbour_that_is_away(make_lab):
    lab = make_lab(LINKS, "--restart-time=300")
    lab.end("v", signal.SIGUSR1)
    lab.crash("u")
    lab.cut(D_U)
    lab.block(U_V, ["u"])  # or the successor would hear v's kernel answer, and go on waiting
    lab.start("u")
    await_log(lab, "u", "its host is silent")
    takes_ws_word(lab)
    lab.heal(U_V)
    assert transmissions_of_one_packet(lab, "w") <= 3
    lab.start("v")
    lab.heal(D_U)
    lab.settle()
    assert lab.ping("w", "d")
    until(lambda: "routed_restart" not in inside(lab, "u", "nft", "list tables").stdout)


def test_a_stopping_daemon_waits_for_a_neighbour_that_does_not_answer(make_lab):
    lab = make_lab("u-v", SLOW_HELLOS)
    lab.block(0)
    daemon = lab.daemons.pop("u")
    daemon.send(signal.SIGTERM)
    await_log(lab, "u", "a neighbour has not answered the goodbye")
    assert daemon.exit_code() is None and not ip(lab, "u", "route show proto 201")
    daemon.send(signal.SIGTERM)
    assert daemon.wait() == 0


def test_a_monitor_that_lags_does_not_lift_the_filter_ahead_of_the_routes(make_lab, monkeypatch):
    lab = make_lab(LINKS, SLOW_HELLOS, "--restart-time=300", "--no-bypass")
    lab.end("v", signal.SIGUSR1)
    lab.cut(U_V)
    lab.cut(D_U)
    takes_ws_word(lab)
    lab.heal(U_V)
    until(lambda: lab.monitor.catch_up() or U_V not in lab.monitor.forwarding.no_carrier)
    may_read, receive = threading.Event(), route_monitor._receive
    monkeypatch.setattr(route_monitor, "_receive", lambda s: may_read.wait(60) and receive(s))
    try:
        lab.start("v")
        lab.heal(D_U)
        until(lambda: "elements" not in inside(lab, "u", "nft", "list ruleset").stdout)
    finally:
        may_read.set()
    until(lambda: lab.monitor.catch_up() or not lab.monitor.forwarding.filtered["u"])
    assert not lab.checker.loops
