"""What hangs off the routers: hosts, their LANs, and the other routes of a host."""

import json
import re
import signal
import socket
from collections import Counter
from contextlib import ExitStack

import pytest

from routed.lab.daemons.processes import launch
from routed.lab.network import probes
from routed.protocol import prefix
from routed.topology import sources
from tests.kernel.doctor import cure, diagnose
from tests.kernel.inside import (
    inside,
    ip,
    ip_batch,
    routed_in,
    row,
    set_sysctl,
    socket_in,
    start_through,
)
from tests.kernel.test_host_faults import READ_ONLY_SYSCTLS
from tests.kernel.traffic import Taps
from tests.support import ROOT, ROUTED, TOOLS, complaint, needs, run, until

LAN = {4: "192.0.2.{}", 6: "2001:db8::{}"}


def answers(lab, router, source, target):
    ends = (prefix.parse(address)[:-1] for address in (source, target))
    return probes.ping(lab.fabric.hosts[router].namespace, *ends)


def lab_with_lan(make_lab, links):
    """The first link is the LAN, with the routers a and b at 2 and 3, and the host h at 9."""
    lab = make_lab(f"a-b-h {links}", "--passive=lan0", start=False)
    for name, number in (("a", 2), ("b", 3), ("h", 9)):
        lines = ["link set eth0 down", "link set eth0 name lan0", "link set lan0 up"]
        lines += (
            f"address add {LAN[v].format(number)}/{n} dev lan0" for v, n in ((4, 24), (6, 64))
        )
        ip_batch(lab, name, lines)
    return lab


def set_gateway(lab, number):
    ip_batch(lab, "h", [f"route replace default via {LAN[v].format(number)}" for v in LAN])


def loopback(lab, router, version):
    return prefix.show_address(lab.fabric.hosts[router].loopbacks[version == 6][:-1])


def host_reaches(lab, router, version):
    return answers(lab, "h", LAN[version].format(9), loopback(lab, router, version))


def test_flows_spread_at_every_stage_and_keep_their_paths_across_a_restart(make_lab):
    network = sources.load("fat-tree/4")
    lab = make_lab(network, "--no-bypass")
    cores = network.routers[:4]
    edges = [r for r in network.routers if len(network.links_leaving({r})) == 2]

    def loads(version):
        family = socket.AF_INET if version == 4 else socket.AF_INET6
        with ExitStack() as cleanup:
            taps = Taps(lab, cleanup)
            for port in range(20000, 20256):
                with socket_in(lab, edges[0], family) as sender:
                    sender.bind((loopback(lab, edges[0], version), port))
                    sender.sendto(b"a flow", (loopback(lab, edges[-1], version), 9))
            (by_link,) = taps.read(b"a flow")
        found = Counter()
        for link, count in by_link.items():
            found.update(dict.fromkeys(set(network.links[link].ends) & set(cores), count))
        return [found[core] for core in cores]

    with ExitStack() as cleanup:  # or the ICMP errors, which quote the packets, would count
        for version, family in ((4, socket.AF_INET), (6, socket.AF_INET6)):
            receiver = cleanup.enter_context(socket_in(lab, edges[-1], family))
            receiver.bind((loopback(lab, edges[-1], version), 9))
        until(lambda: sum(loads(4)) == sum(loads(6)) == 2 * 256)
        before = loads(4), loads(6)
        assert len(cores) == 4 and all(max(each) <= 2 * min(each) for each in before), before
        lab.stop(edges[0])
        set_sysctl(lab, edges[0], "ipv4/fib_multipath_hash_seed", 0)  # as after a boot
        lab.start(edges[0])
        lab.settle()
        assert (loads(4), loads(6)) == before


def test_doctor_names_the_settings_that_the_daemon_may_not_make(make_lab):
    needs("unshare", "sysctl")
    lab = make_lab("a-b", start=False)
    start_through(lab, "a", READ_ONLY_SYSCTLS)
    row(lab, "a", "status")
    (problem,) = cure(lab, "a", "multipath")
    assert "hash_policy=3" in problem["cure"] and "hash_fields=55" in problem["cure"]


def test_a_lan_with_two_routers_outlasts_the_cable_of_either(make_lab):
    lab = lab_with_lan(make_lab, "a-c a-b")
    set_gateway(lab, 3)
    lab.start_all("abc")
    for version in LAN:
        until(lambda: host_reaches(lab, "c", version))  # noqa: B023
    with lab.fabric.hub.entered():
        run("ip", "link", "set", f"port{lab.fabric.hosts['a'].ports[0].index}", "down")
    for subnet in ("192.0.2.0/24", "2001:db8::/64"):
        row(lab, "a", "routes", prefix=subnet, state="installed", origins=["b"])
    assert all(host_reaches(lab, router, version) for router in "ac" for version in LAN)

    set_sysctl(lab, "a", "ipv4/conf/lan0/ignore_routes_with_linkdown", 0)
    until(lambda: host_reaches(lab, "c", 4))


def test_no_host_is_redirected_and_a_drain_says_who_depends_on_the_router(make_lab):
    needs("nft")
    lab = make_lab("a-b-h b-c a-c:5", addressing="numbered", start=False)
    for name, number in (("a", 2), ("b", 3), ("h", 9)):
        ip(lab, name, f"address add {LAN[6].format(number)}/64 dev eth0")
    gateways = {4: "100.64.0.1", 6: "fe80::ff:fe00:1"}
    ip_batch(
        lab, "h", [f"route add default via {gateway} dev eth0" for gateway in gateways.values()]
    )
    sources_of_h = {4: "100.64.0.3", 6: LAN[6].format(9)}
    lab.start_all("abc")
    row(lab, "a", "routers", router="c", parent="b")

    def gateways_in_use():
        for version, source in list(sources_of_h.items()) * 3:
            until(lambda: answers(lab, "h", source, loopback(lab, "c", version)))  # noqa: B023
        return {v: ip(lab, "h", f"route get {loopback(lab, 'c', v)}")[0]["gateway"] for v in LAN}

    assert gateways_in_use() == gateways
    said = routed_in(lab, "a", "drain").stdout
    assert "(100.64.0.3), those that have it as their gateway still depend on it" in said
    assert "Only its own traffic" not in said
    routed_in(lab, "a", "undrain")
    row(lab, "a", "routers", router="c", parent="b")

    lab.end("a", signal.SIGUSR1)
    assert gateways_in_use() == gateways
    inside(lab, "a", "nft", "delete table inet routed_redirects")  # which shows that it matters
    until(lambda: all(used != gateways[v] for v, used in gateways_in_use().items()))
    lab.start("a")
    row(lab, "a", "routers", router="c", parent="b")
    lab.stop("b")
    assert "redirects" not in inside(lab, "b", "nft", "list tables").stdout


def test_a_drain_fails_while_hosts_or_a_range_have_no_other_router(make_lab):
    announced = {"a": {prefix.parse("0.0.0.0/0"): 0}}
    lab = make_lab("a-b b-c c-a", hosts=True, announced=announced)
    assert lab.ping("a-host", "b-host")
    said = complaint(routed_in(lab, "a", "drain", check=False))
    assert "of the hosts of 10.1.1.0/24 on host0 (10.1.1.2), which have no other router" in said
    assert "for 0.0.0.0/0, which no other router announces" in said and "second router" in said


def test_the_gateway_address_leaves_a_router_that_is_drained_or_cut_off(make_lab, tmp_path):
    if not (keepalived := TOOLS / "test/usr/sbin/keepalived").exists():
        pytest.skip("needs keepalived, which `make test` unpacks")
    recipe = re.search(r"```\n(global_defs.*?)```", (ROOT / "docs/hosts.md").read_text(), re.DOTALL)
    # The interpreter may lie in a folder that others can write to, which keepalived then refuses.
    text = recipe[1].replace("/usr/local/bin/routed", f"/usr/bin/env {' '.join(ROUTED)}")
    (config := tmp_path / "keepalived.conf").write_text(text)
    lab = lab_with_lan(make_lab, "a-c b-c")
    lab.announced["c"] = {prefix.parse("0.0.0.0/0"): 0}
    ip(lab, "h", "route add default via 192.0.2.1")
    lab.start_all("abc")

    def holders():
        return [name for name in "ab" if ip(lab, name, "address show to 192.0.2.1/32")]

    def await_gateway(router):
        until(lambda: holders() == [router] and host_reaches(lab, "c", 4))

    libraries = ":".join(map(str, TOOLS.glob("test/usr/lib/*-linux-gnu")))
    with ExitStack() as cleanup:
        for name in "ab":
            command = ["env", f"LD_LIBRARY_PATH={libraries}", keepalived, "-nlPG", "-f", config]
            command += "-p", tmp_path / f"{name}.pid", "-r", tmp_path / f"{name}-vrrp.pid"
            process = launch(
                lab.fabric.hosts[name].namespace, list(map(str, command)), lab.logs[name]
            )
            cleanup.callback(process.wait)
            cleanup.callback(process.send, signal.SIGTERM)
        (first,) = until(lambda: len(found := holders()) == 1 and found)
        second = "ab".replace(first, "")
        await_gateway(first)
        assert "192.0.2.9" in routed_in(lab, first, "drain").stdout
        assert "drained" in complaint(routed_in(lab, first, "ready", check=False))
        await_gateway(second)
        routed_in(lab, first, "undrain")
        lab.cut(lab.topology.links_leaving({second})[-1])
        await_gateway(first)


def test_a_route_that_outranks_ours_is_named_with_its_cure(make_lab):
    wanted = "0.0.0.0/0", "::/0", "198.51.100.0/24", "203.0.113.0/24"
    lab = make_lab("a-b", announced={"b": dict.fromkeys(map(prefix.parse, wanted), 0)})
    lines = ["link add mgmt up type veth peer far", "link set far up"]
    lines += "address add 203.0.113.2/24 dev mgmt", "route add blackhole 198.51.100.0/24"
    lines += "route add default via 203.0.113.1", "route add default via fe80::1 dev mgmt"
    ip_batch(lab, "a", lines)
    ip_batch(lab, "b", ["address add 192.0.2.1 dev lo label lo:x scope host"])
    assert not answers(lab, "a", "10.0.0.1", "192.0.2.1")
    rows = [row(lab, "a", "routes", prefix=p, state="outranked") for p in wanted]
    assert "0.0.0.0/0 via 203.0.113.1 dev mgmt" in rows[0]["reason"]
    assert [r["reason_code"] for r in rows] == ["outranked"] * 3 + ["connected"]
    waiting = "wait", "--timeout=0", "--quiet-for=0", "--route"
    until(lambda: "outranks" in routed_in(lab, "a", *waiting, "::/0", check=False).stderr)

    problems = cure(lab, "a", "routes")
    assert len(problems) == 3 and all(problem["loses_traffic"] for problem in problems)
    assert answers(lab, "a", "10.0.0.1", "192.0.2.1")
    routed_in(lab, "a", "wait", *(f"--route={p}" for p in wanted))
    lab.stop("b")
    until(lambda: ip(lab, "a", "route get 192.0.2.1")[0]["dev"] == "mgmt")


def test_a_redistributed_last_resort_gives_way_to_any_other_origin(make_lab, tmp_path):
    (config := tmp_path / "routed.toml").write_text("redistribute.static = true")
    subnets = {4: "192.0.2.0/24", 6: "2001:db8::/64"}
    lab = make_lab("a-b b-c c-d", start=False)
    for router in "ab":
        ip_batch(lab, router, [f"route add blackhole {s} metric 4000" for s in subnets.values()])
    lab.start_all("ab", [f"--config={config}"])
    lab.start_all()

    def await_origins(**origins):
        for router, origin in origins.items():
            for subnet in subnets.values():
                row(lab, router, "routes", prefix=subnet, origins=[origin])

    await_origins(a="a", b="b", c="b")
    ip_batch(lab, "d", ["address add 192.0.2.1/24 dev lo", "address add 2001:db8::1/64 dev lo"])
    await_origins(a="d", b="d", c="d")
    assert all(answers(lab, "a", loopback(lab, "a", v), LAN[v].format(1)) for v in LAN)
    lab.stop("d")
    await_origins(a="a", b="b", c="b")


def test_one_subnet_on_two_links_is_named_and_a_shared_lan_is_not(make_lab):
    lab = lab_with_lan(make_lab, "a-b")
    for name, addresses in {"a": "10.88.0.1/16 fd88::1/64", "b": "10.88.0.1/16 fd88::2/64"}.items():
        lines = [
            "link add podman0 up type bridge",
            "link add app up master podman0 type veth peer far",
        ]
        lines += "link set far up", *(f"address add {a} dev podman0" for a in addresses.split())
        ip_batch(lab, name, lines)
    lab.start_all("ab", ["--passive=podman*"])
    for subnet in ("10.88.0.0/16", "fd88::/64"):
        found = row(lab, "a", "routes", prefix=subnet, reason_code="separate_links")
        assert found["reason"] == "b announces it too, but is not on the link of podman0"
    problems = [p for p in diagnose(lab, "a") if p["check"] == "subnets"]
    assert [p["message"].partition(": ")[0] for p in problems] == ["10.88.0.0/16", "fd88::/64"]
    ip(lab, "b", "link del podman0")
    row(lab, "a", "routes", prefix="10.88.0.0/16", reason=None)


@pytest.mark.parametrize(("subnet", "length"), [("198.18.{}.{}", 24), ("2001:db8:{}::{}", 64)])
def test_a_tunnel_is_not_routed_into_itself(make_lab, subnet, length):
    lab = make_lab("a-p b-p", start=False)
    for number, name in enumerate("ab", 1):
        own, far, gateway = (
            subnet.format(number, 2),
            subnet.format(3 - number, 2),
            subnet.format(number, 1),
        )
        ip(lab, "p", f"address add {gateway}/{length} dev eth{number - 1}")
        lines = ["link set eth0 down", "link set eth0 name uplink", "link set uplink up"]
        lines += f"address add {own}/{length} dev uplink", f"route add default via {gateway}"
        lines.append(f"link add eth9 up type vxlan id 1 local {own} remote {far} dstport 4789")
        ip_batch(lab, name, lines)
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        set_sysctl(lab, "p", name, 1)
    lab.start("a")
    lab.start("b", "--passive=uplink")
    found = row(lab, "a", "routes", reason_code="into_tunnel")
    assert f"not used for {subnet.format(2, 2)}" in found["reason"]
    assert all(lab.ping("a", "b", version) for version in LAN)
    assert ip(lab, "a", f"route get {subnet.format(2, 2)}")[0]["dev"] == "uplink"
    assert ip(lab, "a", f"route get {subnet.format(2, 7)}")[0]["dev"] == "eth9"
    assert "tunnels" in {problem["check"] for problem in diagnose(lab, "a")}
    assert "is down" not in lab.logs["a"].read()


def test_the_daemons_tables_do_not_garble_the_listing_of_other_programs(make_lab):
    needs("nft")
    lab = make_lab("a-b b-c c-a", "--hello-interval=0.2")

    def flags():
        listed = json.loads(inside(lab, "a", "nft", "-j", "list", "tables").stdout)["nftables"]
        tables = (each["table"] for each in listed if "table" in each)
        return {table["name"]: table.get("flags") for table in tables}

    assert "owner" in flags()["routed_bypass"]
    lab.crash("a")
    lab.start("a")
    row(lab, "a", "bypasses", state="protected")
    lab.stop("a")
    assert flags() == {}
