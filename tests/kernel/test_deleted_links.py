"""A link is deleted under a route with several next hops, while the daemons are stopped."""

import signal

import pytest

from routed.linux.routing.routes import BEHIND, KernelRoutes
from routed.protocol import prefix
from routed.protocol.events import NextHop
from tests.kernel.inside import ip
from tests.kernel.traffic import delivers
from tests.support import until

SQUARE = "a-b b-c c-d d-a"


def backups(lab):
    found = ip(lab, "a", "route show 10.0.0.3/32 proto 201 metric 2011")
    return sorted(route["dev"] for route in found)


@pytest.mark.parametrize("interface", ["eth0", "eth1"])
def test_the_other_next_hop_carries_on(make_lab, interface):
    lab = make_lab(SQUARE, "--hello-interval=5")
    until(lambda: backups(lab) == ["eth0", "eth1"])
    for daemon in lab.daemons.values():
        daemon.send(signal.SIGSTOP)
    ip(lab, "a", f"link del {interface}")
    for version in (4, 6):
        assert all(delivers(lab, "a", "c", version) for _ in range(8))
    for daemon in lab.daemons.values():
        daemon.send(signal.SIGCONT)
    until(lambda: not backups(lab))


def test_either_backup_is_restored_and_both_go_with_the_daemon(make_lab):
    lab = make_lab(SQUARE)
    for position in (0, 1):
        until(lambda: backups(lab) == ["eth0", "eth1"])
        ip(lab, "a", f"route del 10.0.0.3/32 proto 201 metric 2011 dev eth{position}")
    until(lambda: backups(lab) == ["eth0", "eth1"])
    assert "refuses" not in lab.logs["a"].read()
    lab.stop("a")
    assert not ip(lab, "a", "route show proto 201")


def test_a_backup_in_place_of_one_that_the_kernel_dropped_goes_with_its_route(make_lab):
    lab = make_lab("a-b a-c a-d", start=False)
    host, target = lab.fabric.hosts["a"], prefix.parse("10.0.0.3/32")
    first, second, third = (
        NextHop(port.index, bytes([10, 9, 9, 9])) for port in host.ports.values()
    )
    kernel = KernelRoutes(host.commands, table=254)
    kernel.apply([(2011, {target: (first,)}), (2011 + BEHIND, {target: (third,)})])
    assert backups(lab) == ["eth0", "eth2"]
    ip(lab, "a", "link set eth2 down")
    kernel.apply([(2011 + BEHIND, {target: None}), (2011 + BEHIND, {target: (second,)})])
    assert (backups(lab), kernel.refused) == (["eth0", "eth1"], {})
    kernel.apply([(2011 + BEHIND, {target: None}), (2011, {target: None})])
    assert not backups(lab)
