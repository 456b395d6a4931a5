"""Containers and systemd, under real podman. They share its images, and so one file."""

import json
import os
import re
import shlex
import signal
from contextlib import ExitStack
from functools import partial

import yaml

from routed.lab.lab import Lab
from tests.kernel.inside import row
from tests.platforms.conftest import FETCHED
from tests.support import ROOT, complaint, routed, run, topology, until

LABEL_GATEWAY = re.compile(r"via (2[45]\d\.|inet6 fe80::b2b0:)")
ADD_LAN = "ip link add lan up type veth peer far; ip link set far up"
FULL_SIZE_PINGS = "ping -c3 -i0.2 -W5 -s1472 -Mdo"


def inside(podman, container, command, **options):
    return podman("exec", container, *shlex.split(command), **options)


def reaches(podman, container, address):
    return inside(podman, container, f"ping -c1 -W1 {address}", check=False).returncode == 0


def first_hop(podman, container, prefix):
    rows = json.loads(inside(podman, container, "routed show routes --json").stdout)
    return [hop["router"] for row in rows if row["prefix"] == prefix for hop in row["next_hops"]]


def bypass_paths(run_in_router):
    rows = json.loads(run_in_router("routed show bypasses --json"))
    return {row["router"]: row["path"] for row in rows if row["state"] == "protected"}


def signal_all(pids, number):
    """`podman kill` takes so long for each that the others would find it silent."""
    for pid in pids:
        os.kill(int(pid), number)


def loss_on_r1_r2(podman):
    """Returns a function that sets it. Packets are dropped on arrival, and the carriers stay."""
    ends = {
        podman("inspect", "--format={{.State.Pid}}", container).stdout.strip(): inside(
            podman, container, "ip -o address show to 100.64.1.0/24"
        ).stdout.split()[1]
        for container in ("routed_r1_1", "routed_r2_1")
    }

    def lose(per_cent):
        for pid, name in ends.items():
            chance = f"numgen random mod 100 < {per_cent}" if per_cent < 100 else ""
            chain = (
                f"chain in {{ type filter hook ingress device {name} priority 0; {chance} drop; }}"
            )
            table = "table netdev loss"
            script = f"{table}\ndelete {table}\n{table} {{ {chain if per_cent else ''}\n}}\n"
            run("nsenter", f"--target={pid}", "--net", "nft", "-f", "-", input=script)

    return lose


def fail_r1_r2_silently_after_heavy_loss(podman):
    def counter(name):
        status = json.loads(inside(podman, "routed_r1_1", "routed show status --json").stdout)
        return status["received"].get(name, 0)

    def warnings():
        logs = (podman("logs", f"routed_r{number}_1").stderr for number in (1, 2))
        return [line for log in logs for line in log.splitlines() if "silent for" in line]

    lose, before, probes = loss_on_r1_r2(podman), warnings(), counter("probe")
    lose(30)
    until(lambda: counter("probe") > probes + 20)
    assert warnings() == before

    lose(100)
    until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.2/32") == ["r4"])
    until(lambda: reaches(podman, "routed_r1_1", "10.0.0.2"))
    until(lambda: len(warnings()) > len(before))
    rows = json.loads(inside(podman, "routed_r1_1", "routed show interfaces --json").stdout)
    assert [3.5 * row["hello_seconds"] < 0.25 for row in rows] == [True, True]
    lose(0)
    until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.2/32") == ["r2"])


def cut_r1_from_r2_and_heal(podman):
    def sh(router, script):
        return podman("exec", f"routed_{router}_1", "sh", "-ec", script).stdout

    def set_link(state, *routers):
        name = "$(ip -o address show to 100.64.1.0/24 | cut -d' ' -f2)"
        for router in routers:
            sh(router, f"ip link set {name} {state}")

    def await_protection():
        until(lambda: bypass_paths(partial(sh, "r1")).get("r2") == ["r1", "r4", "r3", "r2"])
        until(lambda: bypass_paths(partial(sh, "r2")).get("r1") == ["r2", "r3", "r4", "r1"])
        sh("r1", "routed wait --routers 4")

    # A bridge lies between the ends, so r2 keeps its carrier and hears of this over the bypass.
    await_protection()
    set_link("down", "r1")
    until(lambda: "its bypass is r2 > r3 > r4 > r1" in podman("logs", "routed_r2_1").stderr)
    set_link("up", "r1")
    until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.3/32") == ["r2"])

    await_protection()
    containers = [f"routed_r{number}_1" for number in range(1, 5)]
    pids = podman("inspect", "--format={{.State.Pid}}", *containers).stdout.split()
    signal_all(pids, signal.SIGSTOP)
    set_link("down", "r1", "r2")
    said = sh("r1", f"ip route get 10.0.0.2; {FULL_SIZE_PINGS} 10.0.0.2")
    assert LABEL_GATEWAY.search(said) and " 0% packet loss" in said
    set_link("up", "r1", "r2")
    signal_all(pids, signal.SIGCONT)
    await_protection()


def test_traffic_crosses_the_routers_and_takes_the_other_way_when_one_stops(podman, deploy):
    podman.compose(deploy / "compose.yaml", "up", "-d", "--no-build", "r1", "r2", "r3", "r4")
    inside(podman, "routed_r1_1", "routed wait --routers 4 --timeout 120")
    assert first_hop(podman, "routed_r1_1", "10.0.0.3/32") == ["r2"]
    until(lambda: reaches(podman, "routed_r1_1", "10.0.0.3"))
    podman("healthcheck", "run", "routed_r1_1")
    scrape = "import urllib.request as r; print(r.urlopen('http://r3:9464/metrics').read())"
    assert "routed_build_info" in podman("exec", "routed_r1_1", "python3", "-c", scrape).stdout

    cut_r1_from_r2_and_heal(podman)
    fail_r1_r2_silently_after_heavy_loss(podman)

    podman("stop", "routed_r2_1")
    assert json.loads(podman("inspect", "routed_r2_1").stdout)[0]["State"]["ExitCode"] == 0
    until(lambda: "said goodbye" in podman("logs", "routed_r1_1").stderr)
    until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.3/32") == ["r4"])
    until(lambda: reaches(podman, "routed_r1_1", "10.0.0.3"))


def test_an_exported_project_runs_with_its_costs(podman, tmp_path):
    name = "Bad $Ems ${X:-y} $$ {{z}}: #1"
    costs = ("Köln", name, 9), ("Köln", "Ulm", 2), ("Ulm", name, 3)
    links = [{"source": a, "target": b, "cost": cost} for a, b, cost in costs]
    nodes = [{"id": router} for router in ("Köln", name, "Ulm")]
    (tmp_path / "net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    routed("lab", "export", tmp_path / "net.json", tmp_path / "out")
    file = tmp_path / "out/compose.yaml"
    routers = list(yaml.safe_load(file.read_text())["services"])[:3]
    podman.compose(file, "--project-name=x", "up", "-d", *routers)
    first = f"x_{routers[0]}_1"
    inside(podman, first, "routed wait --routers 3 --timeout 120")
    until(lambda: first_hop(podman, first, "10.0.0.2/32") == ["Ulm"])
    until(lambda: reaches(podman, first, "10.0.0.2"))
    until(lambda: len(bypass_paths(lambda command: inside(podman, first, command).stdout)) == 2)
    assert name in inside(podman, first, "routed show routers").stdout
    assert "--force" in complaint(routed("lab", "export", "ring/3", tmp_path / "out", check=False))


WEB_SERVER = """
import http.server, socket
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200), self.end_headers()
        self.wfile.write(f"{self.connection.getsockname()[0]} {self.client_address[0]}".encode())
    address_string = lambda self: ""
socket.getfqdn = str
http.server.ThreadingHTTPServer(("", 8080), Handler).serve_forever()
"""


def test_the_recipe_for_containers_on_several_hosts(podman, tmp_path):
    recipe = (ROOT / "docs/hosts.md").read_text().partition("## Containers on several hosts")[2]
    commands, config = re.findall(r"```\w*\n(.*?)```", recipe, re.DOTALL)
    image = f"--cgroup-parent=/{podman.cgroup} localhost/base python3 -c {shlex.quote(WEB_SERVER)}"
    with (
        Lab(topology("a-b b-c:5"), ["--passive=podman*"], "numbered") as lab,
        ExitStack() as cleanup,
    ):
        for number, name in enumerate("abc", 1):
            own = partial(re.sub, r"(?<=89\.)1|(?<=apps)1", str(number))
            (path := tmp_path / f"{name}.toml").write_text(own(config))
            lab.start(name, f"--config={path}")
            row(lab, name, "status")
            host = podman.on_host(lab.daemons[name].pid)
            cleanup.callback(host, "rm", "--force", "--time=0", "--ignore", name)
            named = f"--name={name} {image}"
            host.tool("sh", "-ec", own(commands).replace("my-web-server", named))
            row(lab, name, "services", state="announced")

        def fetch(address):
            url = f"http://{address}:8080/"
            script = (
                f"import urllib.request as r; print(r.urlopen('{url}', None, 2).read().decode())"
            )
            return podman("exec", "b", "python3", "-c", script, check=False).stdout.split()

        until(lambda: fetch("10.89.3.10") == ["10.89.3.10", "10.89.2.10"])
        lab.ask("b", "withdraw", prefix="10.77.0.1")
        until(lambda: fetch("10.77.0.1")[:1] == ["10.89.1.10"])
        podman("pause", "a")
        until(lambda: fetch("10.77.0.1")[:1] == ["10.89.3.10"])
        podman("unpause", "a")
        assert not lab.checker.loops


def test_the_image_names_the_capability_that_it_lacks(podman):
    container = podman.start("--network=none", "localhost/routed")
    assert podman("wait", container).stdout.strip() == "1"
    assert "NET_ADMIN" in podman("logs", container).stderr


def lan_in_state(podman, container, state):
    def found():
        done = inside(podman, container, "routed show igmp --json", check=False)
        return next((row for row in json.loads(done.stdout or "[]") if row["state"] == state), None)

    return until(found)


def test_the_image_runs_with_and_without_the_capability_for_serving_hosts(podman):
    script = f"{ADD_LAN}; exec routed run 'eth*' --igmp lan"
    with_it, without = (
        podman.start(
            *("--network=none", "--cap-drop=ALL", f"--cap-add={capabilities}"),
            *("--entrypoint=sh", "localhost/routed", "-ec", script),
        )
        for capabilities in ("NET_ADMIN,NET_RAW", "NET_ADMIN")
    )
    assert lan_in_state(podman, with_it, "forwarder")["interface"] == "lan"
    assert "CAP_NET_RAW" in lan_in_state(podman, without, "unusable")["reason"]


def test_the_service_under_real_systemd(podman):
    host = podman.start(
        *("--network=none", "--systemd=always", "--cap-add=NET_ADMIN,NET_RAW,SYS_ADMIN"),
        *("-v", f"{ROOT}:/source:ro", "-v", f"{FETCHED}/wheels:/wheels:ro"),
        *("localhost/base", "/lib/systemd/systemd"),
    )

    def sh(script, check=True):
        done = podman("exec", host, "sh", "-ec", script, check=False)
        assert done.returncode == 0 or not check, done.stdout + done.stderr + journal()
        return done.stdout

    def status():
        return json.loads(sh("routed show status --json"))

    def journal():
        return sh("journalctl -u routed -o cat", check=False)

    until(lambda: sh("systemctl is-system-running", check=False) in ("running\n", "degraded\n"))
    sh("mount --make-rshared /run")  # as on a host, or credentials do not reach the service
    sh("PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels /source/systemd/install")
    sh("systemd-analyze verify --recursive-errors=no --man=no routed.service")
    print(sh("systemd-analyze security --offline=true --threshold=25 routed.service")[-99:])
    sh("systemctl daemon-reload; systemctl start routed")  # without a key file
    assert sh(f"grep CapEff /proc/{status()['pid']}/status").split()[1] == f"{1 << 12:016x}"
    assert sh("cat /proc/sys/net/ipv4/fib_multipath_hash_policy") == "3\n"
    assert sh(f"stat -c %u /proc/{status()['pid']}") != "0\n"

    # Two neighbours in namespaces within the container, with the same key, make a triangle.
    sh("""
        routed keygen /etc/routed/keys
        sed -i 's/^# key_file/key_file/' /etc/routed/routed.toml
        systemctl restart routed
        ip address add 198.51.100.1/32 dev lo
        ip netns add peer; ip link add eth0 up type veth peer eth0 netns peer
        ip netns add third; ip link add eth1 up type veth peer eth0 netns third
        ip -n peer link add eth1 type veth peer eth1 netns third
        ip -n peer address add 192.0.2.1/32 dev lo
        for name in peer third; do
            for link in lo eth0 eth1; do ip -n $name link set $link up; done
            systemd-run --unit $name -p NetworkNamespacePath=/run/netns/$name \\
                routed run 'eth*' --key-file /etc/routed/keys --router-id $name --cost eth1=5 \\
                $([ $name = third ] || echo --announce 192.0.2.0/24)
        done
        routed wait --route 192.0.2.0/24 --timeout 120
    """)

    until(lambda: bypass_paths(sh).get("peer", [])[1:] == ["third", "peer"])
    sh("routed wait; ip netns exec peer routed wait")
    said = sh(f"""
        systemctl kill -s STOP routed peer third
        ip link set eth0 down; ip -n peer link set eth0 down
        ip route get 192.0.2.1
        {FULL_SIZE_PINGS} 192.0.2.1
        ip link set eth0 up; ip -n peer link set eth0 up
        systemctl kill -s CONT routed peer third
    """)
    assert LABEL_GATEWAY.search(said) and " 0% packet loss" in said
    until(lambda: len(bypass_paths(sh)) == 2)
    sh("""
        routed wait --route 192.0.2.0/24
        cd /etc/systemd/system; mkdir routed.service.d
        printf '[Service]\\nWatchdogSec=4s\\nLimitCORE=0\\n' >routed.service.d/test.conf
        systemctl daemon-reload
    """)

    sh("sed -i '1i join = \"239.1.1.1\"' /etc/routed/routed.toml; systemctl reload routed")
    assert "routed" in sh("ip link show routed-mc")
    sh("cp /etc/routed/routed.toml /good; echo nonsense >>/etc/routed/routed.toml")
    assert "failed" in sh("systemctl reload routed 2>&1 || true; cp /good /etc/routed/routed.toml")
    until(lambda: "cannot reload" in sh("journalctl -u routed -p err -o cat"))

    for restarts, cause in enumerate(("systemctl restart", "systemctl kill -s STOP"), 1):
        sh(f"{cause} routed")
        until(lambda: journal().count("adopting the routes") == restarts, 120)  # noqa: B023
        assert "192.0.2.0/24" in sh("ip route show proto 201")
        sh("routed wait --route 192.0.2.0/24")
    assert "left the routes in place" in journal() and "Watchdog timeout" in journal()
    sh("systemctl stop routed")
    assert sh("ip route show proto 201") == sh("ip neighbor show nud permanent") == ""

    sh(f"{ADD_LAN}; sed -i '1i igmp = \"lan\"' /etc/routed/routed.toml; systemctl start routed")
    assert "CAP_NET_RAW" in lan_in_state(podman, host, "unusable")["reason"]
    sh("""
        install -D -m 644 /opt/routed/share/igmp.conf /etc/systemd/system/routed.service.d/igmp.conf
        systemctl daemon-reload; systemctl restart routed
    """)
    lan_in_state(podman, host, "forwarder")
