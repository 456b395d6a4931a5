"""Neighbours that are late because a queue is full, or because the daemons wait for a processor."""

import os
import re
import subprocess
from contextlib import ExitStack

import pytest

from routed.lab.network.stream import Stream
from tests.kernel.inside import (
    METRICS,
    await_log,
    inside,
    ip,
    kernel_routes,
    losses,
    metric,
    start_through,
    stopped_daemons,
)
from tests.support import needs, until

QUICK = "--hello-interval=0.2", METRICS


@pytest.fixture
def flood(make_lab):
    """Starts 12 Mbit/s. It depends on `make_lab` so that it ends before the labs do."""
    needs("nft", "tc")
    with ExitStack() as cleanup:

        def start(lab, source, target, version=4):
            stream = Stream(lab.fabric, source, target, version)
            cleanup.callback(stream.abandon)
            stream.await_arrived(1)
            return stream

        yield start


def allowances(lab, router, cause):
    return metric(lab, router, "routed_neighbor_allowances_total", cause=cause)


def silence(lab, router, neighbor):
    """As logged, once the neighbour is given up."""
    pattern = rf"neighbour {neighbor} on \w+ is down: silent for ([\d.]+) s"
    return float(until(lambda: re.search(pattern, lab.logs[router].read()))[1])


def limit_rate(lab, router, queue):
    commands = (
        "qdisc add dev eth0 root handle 5: htb default 1",
        "class add dev eth0 parent 5: classid 5:1 htb rate 2Mbit quantum 1514",
        f"qdisc add dev eth0 parent 5:1 {queue}",
    )
    inside(lab, router, "tc", "-batch", "-", input="\n".join(commands) + "\n")


@pytest.mark.parametrize(
    ("addressing", "version", "directions"), [("ipv4", 4, ["ab"]), ("unnumbered", 6, ["ab", "ba"])]
)
def test_a_link_stays_in_use_while_its_queue_is_full(
    make_lab, flood, addressing, version, directions
):
    lab = make_lab("a-b", *QUICK, addressing=addressing)
    for router in "ab":
        limit_rate(lab, router, "pfifo limit 300")  # 1.8 s, and five of six packets are dropped
    for stream in [flood(lab, *ends, version) for ends in directions]:
        stream.await_sent(1500)
    for address, (origin, other) in (("192.0.2.1", "ab"), ("192.0.2.2", "ba")):
        ip(lab, origin, f"address add {address}/32 dev lo")
        until(lambda: address in kernel_routes(lab, other) or losses(lab))  # noqa: B023
    until(lambda: losses(lab) or all(allowances(lab, router, "congestion") for router in "ab"))
    assert not losses(lab)
    await_log(lab, "a", "neighbour b on eth0 gets more time: the link carries data")


def test_datagrams_go_first_in_a_queue_with_bands(make_lab):
    needs("nft")
    lab = make_lab("a-b", *QUICK, addressing="ipv4")
    rule = "udp dport 6201 meta priority 0:7 counter"
    table = f"table inet test {{ chain out {{ type filter hook output priority 0; {rule}; }}; }}"
    inside(lab, "a", "nft", "-f", "-", input=table)
    until(
        lambda: re.search("packets [1-9]", inside(lab, "a", "nft", "list table inet test").stdout)
    )


def test_a_daemon_that_hangs_behind_a_busy_link_is_given_up_in_the_end(make_lab, flood):
    lab = make_lab("a-b", *QUICK, "--overload-allowance=0")
    flood(lab, "a", "b")
    with stopped_daemons(lab, "a"):
        assert silence(lab, "b", "a") >= 10
    assert allowances(lab, "b", "congestion")


@pytest.mark.parametrize("addressing", ["ipv4", "unnumbered"])
def test_a_daemon_that_has_died_is_given_away_by_its_kernel(make_lab, flood, addressing):
    lab = make_lab("a-b", *QUICK, "--overload-allowance=0", addressing=addressing)
    lab.await_bypasses()  # or an unanswered update would give it away first
    flood(lab, "a", "b")
    lab.crash("a")
    assert silence(lab, "b", "a") < 10


def test_only_data_that_comes_through_from_that_neighbour_counts(make_lab, flood):
    lab = make_lab("a-b-c b-d", *QUICK, "--overload-allowance=0")
    for ends in ("cb", "ba", "bd", "db"):
        flood(lab, *ends)
    lab.block(1, ["d"])
    with stopped_daemons(lab, "a"):
        assert silence(lab, "b", "a") < 10 and silence(lab, "b", "d") < 10


def test_a_daemon_that_waits_for_a_processor_allows_for_that_unless_told_not_to(make_lab):
    lab = make_lab("a-b b-c", *QUICK, start=False)
    lab.start("b")
    # In this session, since Linux shares the processors among sessions first.
    start_through(lab, "a", (), *QUICK)
    start_through(lab, "c", (), *QUICK, "--overload-allowance=0")
    lab.settle()
    processor = {min(os.sched_getaffinity(0))}
    with ExitStack() as cleanup:
        for _ in range(8):
            task = cleanup.enter_context(subprocess.Popen(["sh", "-c", "while :; do :; done"]))
            cleanup.callback(task.kill)
            os.sched_setaffinity(task.pid, processor)
        for router in "ac":
            os.sched_setaffinity(pid := lab.daemons[router].pid, processor)
            os.setpriority(os.PRIO_PROCESS, pid, 19)
        with stopped_daemons(lab, "b"):
            await_log(lab, "a", "neighbour b on eth0 gets more time: this daemon waits")
            silence(lab, "c", "b")
    assert allowances(lab, "a", "overload") and not allowances(lab, "c", "overload")
