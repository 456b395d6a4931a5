"""`routed doctor`: what it finds, and that its cures work. Sysctls are in test_sysctls.py."""

import socket
import sys

import pytest

from routed.daemon.management import firewall_checks
from routed.linux.host.links import Link
from routed.protocol.messages import wire
from tests.kernel.doctor import cure, diagnose
from tests.kernel.inside import NO_CAPABILITIES, inside, ip, routed_in, row, set_sysctl, socket_in
from tests.kernel.test_host_faults import READ_ONLY_SYSCTLS
from tests.kernel.test_multicast import WITHOUT_NFTABLES
from tests.kernel.traffic import waiting
from tests.support import ROUTED, needs, until

SNAPSHOT = (
    "sysctl -a -r '^net.ipv[46].(conf|ip_forward)'; ip route show table all; nft list ruleset"
)


def checks(problems):
    return {(problem["check"], problem["loses_traffic"]) for problem in problems}


def test_without_a_daemon_it_checks_as_one_would_and_changes_nothing(make_lab):
    needs("setpriv", "unshare", "sysctl", "nft")
    lab = make_lab("a-b a-c", start=False)
    before = inside(lab, "a", "sh", "-c", SNAPSHOT).stdout
    said = routed_in(lab, "a", "doctor").stdout
    assert (
        "the daemon corrects that when it starts\n  cure:  sysctl -w net.ipv4.ip_forward=1" in said
    )
    assert "Checked eth0, eth1, without a running daemon: 0 errors, 4 warnings." in said
    assert ("forwarding", True) in checks(diagnose(lab, "a", wrapper=READ_ONLY_SYSCTLS))
    assert ("capabilities", True) in checks(diagnose(lab, "a", wrapper=NO_CAPABILITIES))
    assert ("interfaces", True) in checks(diagnose(lab, "a", "wlan*"))
    problems = diagnose(lab, "a", program=[sys.executable, "-c", WITHOUT_NFTABLES])
    assert "apt install libnftables1" in [problem["cure"] for problem in problems]
    assert inside(lab, "a", "sh", "-c", SNAPSHOT).stdout == before
    cure(lab, "a", "linkdown")


def test_links_that_lose_packets(make_lab):
    needs("ping", "sysctl", "nft", "setpriv")
    lab = make_lab("a-b b-c", released="c")
    assert "with the running daemon: no problem" in routed_in(lab, "b", "doctor").stdout
    assert checks(diagnose(lab, "c")) == {("multipath", False)}  # which its release leaves alone
    assert checks(diagnose(lab, "b", wrapper=NO_CAPABILITIES)) == {("capabilities", False)}

    def carries_full_size(within):
        ping = "ping", "-c1", "-s1472", f"-W{within}", "10.0.0.2"
        return inside(lab, "a", *ping, check=False).returncode == 0

    ip(lab, "b", "link set eth0 mtu 1400")
    row(lab, "a", "neighbors", mtu=1400)
    assert not carries_full_size(0.2) and checks(diagnose(lab, "b")) == {("mtu", True)}
    cure(lab, "a", "mtu")
    assert carries_full_size(30)
    row(lab, "b", "neighbors", router="a", mtu=1400)  # or it would advise undoing that

    ip(lab, "b", "link set eth1 mtu 1200")
    until(lambda: not lab.ping("b", "c", 6))
    cure(lab, "b", "mtu")
    set_sysctl(lab, "b", "ipv6/conf/eth1/disable_ipv6", 1)
    cure(lab, "b", "interfaces")
    until(lambda: lab.ping("b", "c", 6))


def test_refused_neighbours(make_lab, tmp_path):
    lab, keys = make_lab("a-b", "--hello-interval=0.2", start=False), tmp_path / "keys"
    routed_in(lab, "b", "keygen", keys)
    for flag in ("--protocol=fdcd", f"--key-file={keys}", "--router-id=a"):
        lab.start("a")
        lab.start("b", flag)
        row(lab, "a", "neighbors", state="refused")
        (problem,) = diagnose(lab, "a")
        assert problem["loses_traffic"]
        flags = problem["cure"].replace("COPY_OF_ITS_KEYS", str(keys)).split()[3:]
        lab.stop("a")
        lab.start("a", *flags)
        until(lambda: lab.ping("a", "b"))
        for name in "ab":
            lab.stop(name)


FIREWALLS = {
    "nft": """nft 'table inet host {
        chain in { type filter hook input priority 0; policy drop; ct state established accept; }
        chain out { type filter hook output priority 0; udp dport 1024-65535 reject; }
        chain through { type filter hook forward priority 0; policy drop; }
    }'""",
    **{
        tool: f"""for tool in iptables-{tool[9:]} ip6tables-{tool[9:]}; do
            $tool -A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT
            $tool -P INPUT DROP; $tool -P FORWARD DROP
        done"""
        for tool in ("iptables-nft", "iptables-legacy")
    },
}


@pytest.mark.parametrize(
    ("tool", "addressing"),
    [("nft", "unnumbered"), ("iptables-nft", "ipv4"), ("iptables-legacy", "unnumbered")],
)
def test_a_firewall_that_drops_by_default(make_lab, tool, addressing):
    needs(tool, "nft")
    lab = make_lab("a-b b-c", "--hello-interval=0.2", addressing=addressing, start=False)
    inside(lab, "b", "sh", "-ec", FIREWALLS[tool])
    lab.start_all()
    for interface in ("eth0", "eth1"):
        row(lab, "b", "interfaces", interface=interface, state="up")
    problems = cure(lab, "b", "firewall")
    assert all(p["loses_traffic"] and p["cure"].startswith(tool[:2]) for p in problems)
    lab.settle()
    assert lab.ping("a", "c") and (addressing == "ipv4" or lab.ping("a", "c", 6))


NFT_RULES = [
    "udp dport 6201 drop",
    "udp dport != 6201 drop",
    "tcp dport 6201 drop",
    "ip protocol udp drop",
    "ip6 nexthdr udp reject",
    "meta l4proto { tcp, udp } th dport @ports drop",
    'iifname "eth*" jump closed',
    'iifname "wan*" jump closed',
    "iif lo drop",
    "jump open; udp dport 6201 drop",
    "goto empty; udp dport 6201 drop",
    "jump empty; udp dport 6201 drop",
    'iifname vmap { "eth0" : goto closed, "eth1" : accept }',
    "ct state vmap { new : drop, established : accept }",
    "ip6 saddr fe80::/10 accept; drop",
    "ip6 saddr 2001:db8::/32 accept; drop",
    "ip6 daddr ff00::/8 ip6 hoplimit 255 counter accept; drop",
    'iifname . udp dport { "eth0" . 6201 } accept; drop',
    "fib daddr type multicast drop",
    "meta nfproto ipv4 drop",
]
IPTABLES_RULES = [
    "-p udp -m multiport --dports 53,6000:7000 -j REJECT",
    "-p udp ! --dport 6201 -j DROP",
    "! -i eth+ -j DROP",
    "-m addrtype --dst-type MULTICAST -m comment --comment '-j ACCEPT' -j DROP",
    "-m state --state INVALID -j DROP",
    "-s fe80::/10 -j LOG",
]
TABLE = """nft 'table inet host {{
    set ports {{ type inet_service; flags interval; elements = {{ 22, 6000-6300 }}; }}
    chain closed {{ drop; }}; chain open {{ accept; }}; chain empty {{ return; }}
    chain in {{ type filter hook input priority 0; {}; }}
}}'"""


def test_verdicts_on_firewall_rules_are_those_of_the_kernel(make_lab):
    needs("nft", "ip6tables-nft")
    lab = make_lab("a-b", start=False)
    a, b = (lab.fabric.hosts[name].ports[0].index for name in "ab")
    until(lambda: ip(lab, "b", "-6 route show fe80::/64"))

    def findings(script):
        inside(lab, "a", "sh", "-ec", f"nft flush ruleset; {script}")
        with lab.fabric.hosts["a"].namespace.entered():
            problems = list(firewall_checks.find_problems([Link(a, "eth0")], [6], []))
        return [problem.loses_traffic for problem in problems if "UDP" in problem.message]

    with (
        socket_in(lab, "a", socket.AF_INET6) as receiver,
        socket_in(lab, "b", socket.AF_INET6) as sender,
    ):
        receiver.bind(("", wire.PORT))
        membership = wire.GROUP_IPV6 + a.to_bytes(4, sys.byteorder)
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
        scripts = [
            *map(TABLE.format, NFT_RULES),
            *(f"ip6tables-nft -A INPUT {r}" for r in IPTABLES_RULES),
        ]
        for script in scripts:
            found = findings(script)
            sender.sendto(b"hello", ("ff12::6201", wire.PORT, 0, b))
            inside(lab, "a", "nft", "flush ruleset")  # by when the packet has met the rules
            assert found == ([] if list(waiting(receiver)) else [True]), script
    assert findings(TABLE.format("meta mark 7 accept; drop")) == [False]
    assert findings(TABLE.format('iifname "eth0" jump { udp dport 6201 accept; }; drop')) in (
        [],
        [False],
    )
    assert findings(TABLE.format("drop").replace("host {", "host { flags dormant;")) == []
    assert findings(TABLE.format("drop").replace("inet host", "ip6 nat")) == [True]
    for family in ("inet", "netdev"):
        chain = "chain in { type filter hook ingress device eth0 priority 0; udp dport 6201 drop; }"
        inside(lab, "a", "nft", f"flush ruleset; table {family} edge {{ {chain}; }}")
        (problem,) = (p for p in diagnose(lab, "a") if p["check"] == "firewall")
        assert "not checked" in problem["message"]


# A private /run and /etc/systemd, and a `systemctl` that restarts this one service.
WITH_NETWORKD = r"""
mount -t tmpfs none /run; mount -t tmpfs none /etc/systemd; mount -t sysfs -o ro none /sys
mkdir -p /etc/systemd/network /run/systemd/netif /run/dbus
chown systemd-network: /run/systemd/netif
printf '[Match]\nName=eth0\n[Network]\nIPv6AcceptRA=no\n' >/etc/systemd/network/eth0.network
dbus-daemon --system --nofork --nopidfile >/dev/null 2>&1 & bus=$!
trap 'kill $bus $networkd' EXIT
systemctl() {
    [ -z "$networkd" ] || { kill $networkd; wait $networkd; }
    /lib/systemd/systemd-networkd >/dev/null 2>&1 & networkd=$!
    until networkctl reconfigure eth0 2>/dev/null; do kill -0 $networkd; sleep 0.05; done
}
count_what_stays() {
    ip route replace 192.0.2.0/24 dev eth0 proto 201
    networkctl reconfigure eth0
    until networkctl list eth0 | grep -q configured; do sleep 0.05; done
    echo "routes: $(ip route show proto 201 | wc -l)"
}
systemctl restart systemd-networkd
count_what_stays
eval "$("$@" doctor | grep -A1 'warning: systemd-networkd' | sed -n 's/^  cure://p')"
count_what_stays
"$@" doctor
"""


def test_systemd_networkd_is_kept_from_removing_routes(make_lab):
    needs("/lib/systemd/systemd-networkd", "dbus-daemon", "unshare", "setpriv")
    lab = make_lab("a-b", start=False)
    if inside(lab, "a", "setpriv", "--reuid=systemd-network", "true", check=False).returncode:
        pytest.skip("needs root, for networkd's user")
    command = "unshare", "--mount", "sh", "-ec", WITH_NETWORKD, "sh", *ROUTED
    said = inside(lab, "a", *command).stdout
    assert said.startswith("routes: 0\nroutes: 1\n") and "networkd" not in said
