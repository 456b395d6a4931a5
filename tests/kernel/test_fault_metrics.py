"""The kernel's counts, judged by packets that the test sends, and the names of what is lost."""

import re
import socket

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.waits import await_carrier_loss
from tests.kernel.inside import (
    METRICS,
    ip,
    metric,
    routed_in,
    scrape,
    socket_in,
    stopped_daemons,
)
from tests.support import ROOT, complaint, needs, until


def samples(lab, router):
    return [s for f in text_string_to_metric_families(scrape(lab, router)) for s in f.samples]


def named(lab, router, name, label):
    return {s.labels[label]: s.value for s in samples(lab, router) if s.name == name}


def send(lab, router, address, count):
    with socket_in(lab, router, socket.AF_INET6 if ":" in address else socket.AF_INET) as sender:
        for _ in range(count):
            sender.sendto(bytes(1000), (address, 9))


def test_traffic_on_links_on_bypasses_and_without_a_route(make_lab):
    needs("nft")
    lab = make_lab("a-b b-c c-a", METRICS, "--hello-interval=5")
    lab.await_bypasses()
    assert metric(lab, "b", "routed_bypass_packets_total", role="end") == 0  # probes do not count
    probes = metric(lab, "c", "routed_bypass_packets_total", role="transit")

    def sent_by_iproute2():
        return ip(lab, "a", "-s link show eth0")[0]["stats64"]["tx"]

    send(lab, "a", "10.0.0.2", 30)
    for unit, least in (("packets", 30), ("bytes", 30_000)):
        before = sent_by_iproute2()[unit]
        figure = metric(lab, "a", f"routed_link_{unit}_total", interface="eth0", direction="out")
        assert least <= before <= figure <= sent_by_iproute2()[unit]

    for family, prefix, address, count in (
        ("ipv4", "10.99.0.0/24 via inet6", "10.99.0.1", 7),
        ("ipv6", "fd99::/64 via", "fd99::1", 9),
    ):
        labels = {"family": family, "origin": "received"}
        before = metric(lab, "b", "routed_no_route_packets_total", **labels)
        ip(lab, "a", f"route add {prefix} fe80::ff:fe00:2 dev eth0")
        send(lab, "a", address, count)
        until(lambda: metric(lab, "b", "routed_no_route_packets_total", **labels) == before + count)  # noqa: B023

    with (
        stopped_daemons(lab),
        socket_in(lab, "b") as ipv4,
        socket_in(lab, "b", socket.AF_INET6) as ipv6,
    ):
        lab.cut(0)
        await_carrier_loss(lab, 0)
        for receiver, address in ((ipv4, "10.0.0.2"), (ipv6, "fd00::2")):
            receiver.bind((address, 9))
            receiver.settimeout(30)
            send(lab, "a", address, 20)
            for _ in range(20):
                receiver.recv(2000)
    assert metric(lab, "b", "routed_bypass_packets_total", role="end") == 40
    assert metric(lab, "b", "routed_bypass_bytes_total", role="end") == 20 * 1028 + 20 * 1048
    assert metric(lab, "c", "routed_bypass_packets_total", role="transit") >= probes + 40


def test_what_is_lost_keeps_its_name_until_it_is_forgotten(make_lab):
    lab = make_lab("a-b b-c c-d", METRICS)
    assert "b is up on eth0" in complaint(routed_in(lab, "a", "forget", "b", check=False))
    lab.cut(1)
    until(
        lambda: (
            named(lab, "b", "routed_unreachable_timestamp_seconds", "router").keys() == set("cd")
        )
    )
    until(lambda: metric(lab, "a", "routed_destinations", status="isolated") == 2)
    assert not named(lab, "a", "routed_unreachable_timestamp_seconds", "router")
    assert metric(lab, "a", "routed_ongoing_outage_seconds") > 0
    assert named(lab, "b", "routed_neighbor_up", "neighbor") == {"a": 1, "c": 0}
    assert named(lab, "b", "routed_neighbor_losses_total", "neighbor") == {"a": 0, "c": 1}

    assert "eth1" in complaint(routed_in(lab, "b", "forget", "eht1", check=False))
    assert routed_in(lab, "b", "forget", "eth1").stdout == "Forgot the link to c on eth1.\n"
    assert routed_in(lab, "a", "forget", "d").stdout == "Forgot the unreachable router d.\n"
    assert named(lab, "b", "routed_neighbor_up", "neighbor") == {"a": 1}
    assert metric(lab, "a", "routed_destinations", status="isolated") == 1
    lab.heal(1)
    until(lambda: named(lab, "b", "routed_neighbor_up", "neighbor") == {"a": 1, "c": 1})
    until(lambda: metric(lab, "a", "routed_ongoing_outage_seconds") == 0)


def test_the_manual_lists_every_metric_and_alert_and_no_other(make_lab):
    lab = make_lab("a-b", METRICS)
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/metrics.md").read_text())
    listed = {name for row in rows for name in re.findall(r"`(\w+)[`{]", row)}
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    metrics = set(re.findall(r"# TYPE routed_(\w+)", scrape(lab, "a")))
    assert listed == metrics | set(re.findall(r"alert: (\w+)", rules))

    dashboard = (ROOT / "deploy/grafana/dashboards/routed.json").read_text()
    assert set(re.findall(r"routed_(\w+?)(?:_bucket)?\b", rules + dashboard)) <= metrics
