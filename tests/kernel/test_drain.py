"""`routed drain` and `routed undrain`, judged by real packets."""

import os
import signal
from contextlib import ExitStack, contextmanager

import pytest

from routed.control.client import ask, connect_to_daemon
from routed.errors import UserError
from routed.lab.network.stream import Stream
from routed.protocol import prefix
from tests.kernel.inside import (
    METRICS,
    await_log,
    ip,
    kernel_routes,
    metric,
    routed_in,
    row,
    set_sysctl,
    status,
)
from tests.kernel.traffic import Taps, group_socket, waiting
from tests.support import complaint, needs, until

# All of b's neighbours reach a through x. Were x's links to get dearer all at once, b would have
# no route to a for the length of a round trip to x.
HUB = "a-x x-b x-c a-d:4 d-e:4 b-e c-b:9"


@contextmanager
def no_loss(lab, *pairs):
    with ExitStack() as cleanup:
        streams = [
            cleanup.enter_context(Stream(lab.fabric, *pair, version))
            for pair in pairs
            for version in (4, 6)
        ]
        for stream in streams:
            stream.await_arrived(20)
        yield
        assert [stream.stop().lost for stream in streams] == [0] * len(streams)


def route_of(lab, source, target):
    path = lab.trace(source, target)
    assert lab.trace(source, target, 6) == path
    return "".join(path)


def test_a_router_is_drained_without_loss_among_released_neighbours(make_lab):
    lab = make_lab(HUB, METRICS, released="ac", delays={1: 0.01})
    # Packets that are on the slow link when x turns to c come back through b, which sent them.
    set_sysctl(lab, "b", "ipv4/conf/all/accept_local", 1)
    with no_loss(lab, "ae", "ba", "cx"):
        assert "Drained this router" in routed_in(lab, "x", "drain").stdout
        assert (route_of(lab, "a", "e"), route_of(lab, "c", "a")) == ("ade", "cbeda")
        routed_in(lab, "x", "reload")
        assert status(lab, "x")["drained"] and metric(lab, "x", "routed_drained") == 1
        assert "drained   this router" in routed_in(lab, "x", "show", "status").stdout
        assert all(r["drained"] and "undrain" in r["reason"] for r in lab.show("x", "interfaces"))
        assert "whole router" in complaint(routed_in(lab, "x", "undrain", "eth0", check=False))
        assert route_of(lab, "b", "a") == "beda"

        routed_in(lab, "x", "undrain")
        lab.settle()
    assert metric(lab, "x", "routed_drained") == 0
    assert "Nothing is drained" in routed_in(lab, "x", "undrain").stdout


def test_a_drained_interface_can_be_unplugged_and_the_rest_of_its_lan_is_unmoved(make_lab):
    lab = make_lab("a-b-x x-c x-d a-d:3 b-c:5", METRICS, "--no-bypass", addressing="numbered")
    assert "did you mean eth0?" in complaint(routed_in(lab, "x", "drain", "eth00", check=False))
    with no_loss(lab, "ac", "xb", "ab"):
        assert "No route uses it" in routed_in(lab, "x", "drain", "eth0").stdout
        assert [route_of(lab, *pair) for pair in ("ac", "xa", "ab")] == ["adxc", "xda", "ab"]
        ip(lab, "x", "link set eth0 down")
        row(lab, "x", "interfaces", interface="eth0", state="down", drained=True)
        ip(lab, "x", "link set eth0 up")
        row(lab, "a", "neighbors", router="x", state="up")
        assert route_of(lab, "a", "c") == "adxc"
        assert status(lab, "x")["drained_interfaces"] == ["eth0"]
        assert metric(lab, "x", "routed_drained_interfaces") == 1
        routed_in(lab, "x", "undrain", "eth0")
        lab.settle()


def test_traffic_without_another_way_is_named_and_a_restart_ends_the_drain(make_lab):
    lab = make_lab("a-x x-b", "--hello-interval=0.3")
    with no_loss(lab, "ab"):
        said = complaint(routed_in(lab, "x", "drain", check=False))
        assert "no other way:\n  from a on eth0, for b\n  from b on eth1, for a\n" in said
        said = complaint(routed_in(lab, "x", "drain", "eth1", check=False))
        assert "from b on eth1, for a, x\n  to b on eth1, for b\n" in said
        said = complaint(routed_in(lab, "x", "drain", "eth0", "--timeout=0", check=False))
        assert "The drain goes on" in said
        routed_in(lab, "x", "drain", "eth0", check=False)

        lab.end("x", signal.SIGUSR1)
        lab.start("x")
        row(lab, "a", "routers", router="b", distance=2)
    assert "the drain ends with this daemon" in lab.logs["x"].read()


def test_a_standby_gateway_and_a_pin_take_over_without_loss(make_lab):
    anycast = prefix.parse("192.0.2.1/32")
    announced = {"b": {anycast: 0}, "d": {anycast: 100}}
    lab = make_lab("a-x x-b a-d:3 d-b:3", "--share-topology", announced=announced, start=False)
    lab.pin("a", "b")
    lab.start_all()
    lab.settle()
    row(lab, "a", "pins", state="pinned", hops=["a", "x", "b"])
    with no_loss(lab, "ab", "ba"):
        routed_in(lab, "x", "drain")
        row(lab, "a", "pins", state="pinned", hops=["a", "d", "b"])
        assert route_of(lab, "a", "b") == "adb"
        routed_in(lab, "x", "undrain")
        lab.settle()
    routed_in(lab, "b", "drain")
    assert row(lab, "a", "routes", prefix="192.0.2.1/32")["origins"] == ["d"]


def test_groups_leave_a_drained_router_and_bypasses_still_work_through_it(make_lab):
    needs("nft")
    lab, group = make_lab("a-x x-b a-b:5"), "239.1.1.1"
    for member in "ab":
        lab.join(member, prefix.parse_group(group))
    lab.settle()
    assert "still carries 2 bypass paths" in routed_in(lab, "x", "drain").stdout
    with ExitStack() as cleanup:
        a, b = (cleanup.enter_context(group_socket(lab, member, group)) for member in "ab")
        taps = Taps(lab, cleanup)
        a.sendto(b"moved", (group, 5000))
        until(lambda: list(waiting(b)))
        assert taps.read(b"moved") == [{2: 1}]

    lab.await_bypasses()
    assert row(lab, "a", "bypasses", router="b", state="protected")["path"] == ["a", "x", "b"]
    lab.cut(2)
    await_log(lab, "a", "b on eth1 is down")
    assert kernel_routes(lab, "a")["10.0.0.2"] == ["eth0"] and route_of(lab, "a", "b") == "axb"


def test_other_users_may_not_drain_or_announce(make_lab):
    lab = make_lab("a-b")
    for command in ("drain", "undrain", "announce", "withdraw"):
        with lab.fabric.hosts["a"].namespace.entered():
            try:
                os.seteuid(65534)
            except OSError:
                pytest.skip("needs root, for a second user")
            try:
                connection = connect_to_daemon()
            finally:
                os.seteuid(0)
        with pytest.raises(UserError, match=f"only root or the daemon's user may {command}"):
            list(ask(connection, command))
    assert not status(lab, "a")["drained"]
