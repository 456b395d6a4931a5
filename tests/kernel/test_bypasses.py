"""Bypasses on real kernels, judged by real packets."""

import signal
import socket
import sys
from contextlib import ExitStack
from random import Random

import pytest

from benchmarks.waits import await_carrier_loss
from routed.lab.network.stream import bind
from routed.linux.nft.nft_program import owned_tables_persist
from routed.protocol import labels
from routed.topology import sources
from tests.kernel.inside import (
    METRICS,
    await_log,
    inside,
    ip,
    ip_batch,
    metric,
    routed_in,
    row,
    start_through,
    stopped_daemons,
)
from tests.kernel.traffic import assert_none_lost, cut_and_mark, delivers, streams
from tests.support import needs, until

RING = "a-b b-c c-d d-e e-a"
SLOW_HELLOS = "--hello-interval=5"  # so that no daemon is missed while it is stopped


@pytest.fixture
def protected(make_lab):
    def make(*arguments, **options):
        lab = make_lab(*arguments, **options)
        lab.await_bypasses()
        return lab

    return make


def label_entries(lab, router):
    return sorted(
        n["dst"] for n in ip(lab, router, "neigh") if n.get("lladdr", "").startswith("b2:b0")
    )


@pytest.mark.parametrize(
    ("addressing", "versions"), [("numbered", (4, 6)), ("unnumbered", (4, 6)), ("ipv4", (4,))]
)
def test_the_kernels_alone_carry_packets_round_a_cut(protected, addressing, versions):
    lab = protected(RING, SLOW_HELLOS, addressing=addressing)
    with streams(lab, "e", "b", versions) as running:  # these turn back through their own source
        with stopped_daemons(lab):
            firsts = cut_and_mark(lab, 0, running)
            assert_none_lost(running, firsts)
        lab.settle()
        assert_none_lost(running, firsts)


def test_nothing_is_lost_through_two_cuts_a_cost_change_and_the_heals(protected):
    links = f"{RING} a-f:3 f-g:3 g-b:3"
    lab = protected(links, addressing="numbered", delays=dict.fromkeys(range(8), 0.002))
    with streams(lab, "a", "b") as running:
        for link in (0, 2):
            firsts = cut_and_mark(lab, link, running)
            lab.settle()
            lab.await_bypasses()
            assert_none_lost(running, firsts)
        for change, *arguments in ((lab.heal, 2), (lab.set_cost, 1, 50), (lab.heal, 0)):
            change(*arguments)
            lab.settle()
            assert_none_lost(running, firsts)


def test_a_tcp_transfer_crosses_a_cut_while_the_daemons_stand_still(protected):
    lab = protected(RING)
    server, client = (bind(lab.fabric.hosts[end], 4, kind=socket.SOCK_STREAM) for end in "ba")
    with server, client:
        server.listen()
        client.connect(server.getsockname())
        with server.accept()[0] as accepted, stopped_daemons(lab):
            accepted.settimeout(30)
            lab.cut(0)
            await_carrier_loss(lab, 0)
            for _ in range(50):  # large enough to be segmented late
                client.sendall(data := bytes(range(250)) * 200)
                received = b""
                while len(received) < len(data):
                    received += accepted.recv(1 << 16)
                assert received == data


def test_no_packet_waits_for_a_neighbour_on_the_failed_link(protected):
    lab = protected(RING)
    with stopped_daemons(lab):
        lab.cut(0)
        await_carrier_loss(lab, 0)
        ip(lab, "b", "ntable change name ndisc_cache dev eth0 retrans 600000")
        ip(lab, "b", "neigh replace fe80::ff:fe00:1 dev eth0 use")
        assert ip(lab, "b", "neigh show nud incomplete")
    until(lambda: not ip(lab, "b", "neigh show nud incomplete"))


def test_show_metrics_and_the_log_tell_of_each_link(protected):
    lab = protected("a-b b-c c-a a-d", METRICS)
    table = [line.split() for line in routed_in(lab, "a", "show", "bypasses").stdout.splitlines()]
    assert table[1] == ["b", "eth0", "protected", "a", ">", "c", ">", "b"]
    assert table[3][:7] == ["d", "eth2", "unprotected", "-", "no", "other", "path:"]
    assert row(lab, "a", "routes", prefix="10.0.0.2/32")["backup"]["bypass"]
    assert metric(lab, "a", "routed_bypasses", state="protected") == 2
    assert metric(lab, "a", "routed_bypass_labels") == 4
    lab.cut(0)
    await_log(lab, "b", "the link to a on eth0 failed (")  # a may tell it before its kernel does
    await_log(lab, "b", "); its bypass is b > c > a")
    await_log(lab, "a", "the link to c on eth1 has lost its protection")
    assert metric(lab, "a", "routed_bypass_uses_total") == 1
    until(lambda: metric(lab, "a", "routed_bypasses_lost") == 1)  # not the bridge, nor the cut link
    until(lambda: metric(lab, "a", "routed_bypasses", state="unprotected") == 2)


def test_a_second_cut_on_the_path_drops_packets_and_loops_none(protected):
    lab = protected(RING)

    def packets():
        ends = (link for name in "abcde" for link in ip(lab, name, "-s link"))
        return sum(end["stats64"]["tx"]["packets"] for end in ends)

    with stopped_daemons(lab):
        for link in (0, 2):
            lab.cut(link)
            await_carrier_loss(lab, link)
        before = packets()
        assert not delivers(lab, "a", "b") and not delivers(lab, "d", "c", 6)
        assert packets() - before < 30  # against 64 for each that looped
    lab.settle()


@pytest.mark.parametrize("seed", range(2))
def test_nothing_loops_when_routers_die_and_links_fail_during_repairs(protected, seed):
    """The fixture's loop check follows the labels."""
    lab, random = protected(sources.load("grid/3"), addressing="numbered"), Random(seed)
    links = range(len(lab.topology.links))
    for _ in range(3):
        lab.cut(random.choice(links))
        victim = random.choice(lab.topology.routers)
        with stopped_daemons(lab) if random.random() < 0.3 else ExitStack():
            lab.cut(random.choice(links))
        lab.switch(lab.topology.links_leaving({victim}), up=False)
        lab.crash(victim)
        lab.cut(random.choice(links))
        lab.settle()
        lab.wipe(victim)
        lab.switch(sorted(lab.fabric.cut_links), up=True)
        lab.start(victim)
        lab.settle()
        lab.await_bypasses()
    assert any("its bypass is" in log.read() for log in lab.logs.values())
    rows = (row for name in lab.daemons for row in lab.show(name, "bypasses"))
    assert {row["state"] for row in rows} == {"protected"}


def test_a_lan_member_that_alone_loses_its_carrier_tells_the_others(protected):
    lab = protected("a-b-c a-d d-e e-b e-c", "--hello-interval=30")
    with streams(lab, "a", "b") as running:
        inside(lab, "a", "ip", "link", "set", "eth0", "down")
        for other in "bc":
            await_log(lab, other, "the neighbour found that the link has failed")
        assert_none_lost(running, [stream.sent + 1 for stream in running])


def test_labels_cross_a_lan_and_an_interface_that_filters_addresses(make_lab):
    needs("bridge")
    lab = make_lab("a-b b-c-e c-d d-a", start=False)
    ip_batch(
        lab, "d", ["link add eth9 type bridge", "link set eth0 master eth9", "link set eth9 up"]
    )
    lab.start_all()
    assert row(lab, "a", "bypasses", router="b", state="protected")["path"] == list("adcb")
    row(lab, "b", "bypasses", router="a", state="protected")
    lab.await_bypasses()
    with streams(lab, "a", "b") as running, stopped_daemons(lab):
        assert_none_lost(running, cut_and_mark(lab, 0, running))
    lab.stop("d")
    assert "b2:b0" not in inside(lab, "d", "bridge", "fdb").stdout


def test_a_path_with_a_smaller_mtu_is_not_used(make_lab):
    lab = make_lab("a-b b-c c-a", start=False)
    for router, interface in (("b", "eth1"), ("c", "eth0")):
        ip(lab, router, f"link set {interface} mtu 1400")
    lab.start_all()
    row(lab, "b", "bypasses", router="c", state="protected")
    lab.await_bypasses()
    assert "smaller MTU" in row(lab, "a", "bypasses", router="b", state="unprotected")["reason"]


def test_a_released_router_is_kept_off_every_path(protected):
    lab = protected("a-b b-c c-a a-d:2 d-b:2", released={"c"})
    assert row(lab, "a", "bypasses", router="b")["path"] == list("adb")
    assert "a release without them" in row(lab, "a", "bypasses", router="c")["reason"]
    with streams(lab, "a", "b") as running:
        firsts = cut_and_mark(lab, 0, running)
        lab.settle()
        assert_none_lost(running, firsts)
    lab.cut(1)
    lab.settle()


def test_they_can_be_turned_off_for_a_router_or_an_interface(make_lab, tmp_path):
    lab = make_lab("a-b b-c c-d d-a a-c:3", start=False)
    config = tmp_path / "routed.toml"
    config.write_text('[[interface]]\nmatch = "eth0"\nbypass = false\n')
    start_through(lab, "a", (), f"--config={config}")
    lab.start("d", "--no-bypass")
    lab.start_all()
    lab.settle()
    lab.await_bypasses()
    assert "off on this interface" in row(lab, "a", "bypasses", router="b")["reason"]
    assert row(lab, "b", "bypasses", router="c")["state"] == "unprotected"
    assert not inside(lab, "d", "nft", "list ruleset").stdout and not label_entries(lab, "d")
    config.write_text("")
    routed_in(lab, "a", "reload")
    assert row(lab, "b", "bypasses", router="c", state="protected")["path"] == list("bac")


ON_A_KERNEL_WITHOUT_NFTABLES = """
from routed.cli.main import main
from routed.linux.nft import nftables
nftables.NETLINK_NETFILTER = 31  # a protocol that the kernel lacks
main()
"""


def test_without_nftables_links_work_unprotected(make_lab):
    lab = make_lab("a-b b-c c-a", start=False)
    start_through(lab, "c", (), program=(sys.executable, "-c", ON_A_KERNEL_WITHOUT_NFTABLES))
    lab.start_all()
    lab.settle()
    assert "offers no nftables" in row(lab, "c", "bypasses", router="a")["reason"]
    lab.cut(0)
    lab.settle()
    assert lab.ping("a", "b")


def test_entries_are_repaired_and_rules_withstand_a_flush(protected):
    lab = protected(RING, METRICS)
    entries = until(lambda: len(found := label_entries(lab, "d")) == 32 and found)
    stray = f"neigh add 240.0.0.1 lladdr {labels.hardware_address(1).hex(':')} dev eth0"
    with stopped_daemons(lab, "d"):  # or a flush could also take what has just been repaired
        ip_batch(lab, "d", [*(f"neigh flush dev eth{n} nud permanent" for n in (0, 1)), stray])
    inside(lab, "d", "nft", "flush ruleset")
    until(lambda: label_entries(lab, "d") == entries)
    assert metric(lab, "d", "routed_kernel_repairs_total") == 32
    with streams(lab, "a", "b") as running, stopped_daemons(lab):
        assert_none_lost(running, cut_and_mark(lab, 0, running))


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGUSR1, signal.SIGKILL])
def test_no_rule_or_entry_is_left_behind(protected, ending):
    lab = protected("a-b b-c c-a")
    assert label_entries(lab, "a")

    def backups():
        return [r for r in ip(lab, "a", "route show proto 201") if r["metric"] == 2011]

    lab.end("a", ending)
    persists = ending == signal.SIGKILL and owned_tables_persist()
    assert ("chain" in inside(lab, "a", "nft", "list ruleset").stdout) == persists
    if ending == signal.SIGKILL:  # which leaves routes too, for the next daemon to see to
        lab.start("a", "--no-bypass")
        until(lambda: not label_entries(lab, "a") and not backups())
        assert "routed_bypass" not in inside(lab, "a", "nft", "list tables").stdout
    assert not label_entries(lab, "a") and not backups()
    lab.start("a")
    row(lab, "a", "routers", router="b", status="correct")  # its routes may be true already
    lab.settle()
    lab.stop("a")
    assert not inside(lab, "a", "nft", "list ruleset").stdout
