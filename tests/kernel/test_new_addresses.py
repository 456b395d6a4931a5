"""An end of a link gets another hardware address, or moves to another subnet."""

import pytest

from tests.kernel.inside import await_log, ip, ip_batch, kernel_routes, losses, row
from tests.kernel.test_multicast import GROUP, Members
from tests.kernel.traffic import delivers
from tests.support import until

OLD, NEW = "02:00:00:00:00:02", "02:00:00:99:00:02"
NO_TIMEOUTS = "--hello-interval=600"


def entries(lab, router, hardware_address):
    rows = ip(lab, router, "neigh show dev eth0")
    return {row["dst"] for row in rows if row.get("lladdr") == hardware_address}


def never_ask_again(lab, router):
    """Or the kernel would find the new address by itself, in half a minute."""
    tables = (f"ntable change name {name}_cache dev eth0" for name in ("arp", "ndisc"))
    ip_batch(
        lab, router, [f"{table} base_reachable 3600000 delay_probe 3600000" for table in tables]
    )


@pytest.mark.parametrize("is_away", [False, True], ids=["while up", "while away"])
def test_a_new_hardware_address_is_followed(make_lab, is_away):
    lab = make_lab("a-b-c", NO_TIMEOUTS, addressing="numbered")
    never_ask_again(lab, "a")
    ip(lab, "a", f"neigh add 100.64.0.99 lladdr {OLD} dev eth0 nud permanent")
    assert delivers(lab, "a", "b", 4) and delivers(lab, "a", "b", 6)
    assert len(entries(lab, "a", OLD)) >= 3
    changes = [f"address {NEW}"]
    if is_away:  # it returns with another link-local address too
        changes = ["down", *changes, "up"]
    ip_batch(lab, "b", [f"link set eth0 {change}" for change in changes])
    until(lambda: delivers(lab, "a", "b", 4) and delivers(lab, "a", "b", 6), timeout=60)
    assert entries(lab, "a", OLD) == {"100.64.0.99"}
    assert is_away or not losses(lab)


@pytest.mark.parametrize("group", [GROUP, "ff05::1234"])
def test_groups_and_labels_outlast_a_new_hardware_address(make_lab, cleanup, group):
    lab = make_lab("a-b b-c c-a", NO_TIMEOUTS, addressing="numbered")
    members = Members(lab, cleanup, "ab", group)
    lab.await_bypasses()
    labels = ip(lab, "b", "neigh show dev eth0 nud permanent")
    ip(lab, "b", f"link set eth0 address {NEW}")
    until(lambda: len(ip(lab, "b", "neigh show dev eth0 nud permanent")) == len(labels) > 0)
    until(lambda: members.send("b", "ready") or members.heard["a"]["ready"])
    members.all_hear_all("after")


@pytest.mark.parametrize("has_new_subnet", [True, False])
def test_a_link_without_a_common_subnet_moves_to_its_bypass(make_lab, has_new_subnet):
    lab = make_lab("a-b b-c c-a", NO_TIMEOUTS, addressing="ipv4")
    lab.await_bypasses()
    if has_new_subnet:
        ip(lab, "a", "address add 100.99.0.1/24 dev eth0")
    ip(lab, "a", "address del 100.64.0.1/24 dev eth0")
    for router, other in ("ab", "ba"):
        await_log(lab, router, f"its bypass is {router} > c > {other}")
    until(lambda: kernel_routes(lab, "b").get("10.0.0.1") == ["eth1"])
    assert delivers(lab, "a", "b") and delivers(lab, "b", "a")


def test_a_link_whose_ends_both_move_to_a_new_subnet_stays_up(make_lab):
    lab = make_lab("a-b", NO_TIMEOUTS, addressing="ipv4")
    for router, last in (("a", 1), ("b", 2)):
        ip(lab, router, f"address add 100.99.0.{last}/24 dev eth0")
    ip(lab, "b", "address add 192.0.2.2/32 dev lo")  # with this, a has heard of b's new address
    until(lambda: "192.0.2.2" in kernel_routes(lab, "a"))
    ip(lab, "a", "address del 100.64.0.1/24 dev eth0")
    for router, other in (("a", "100.99.0.2"), ("b", "100.99.0.1")):
        row(lab, router, "neighbors", state="up", address=other)
    ip(lab, "b", "address add 192.0.2.1/32 dev lo")  # its datagrams still come from the old subnet
    until(lambda: "192.0.2.1" in kernel_routes(lab, "a"))
    assert delivers(lab, "a", "b") and not losses(lab)
