"""Containers and systemd, under real podman. They share its images, and so one file."""

import json
import shlex

import yaml

from tests.platforms.conftest import FETCHED
from tests.support import ROOT, complaint, routed, until


def inside(podman, container, command, **options):
    return podman("exec", container, *shlex.split(command), **options)


def reaches(podman, container, address):
    return inside(podman, container, f"ping -c1 -W1 {address}", check=False).returncode == 0


def first_hop(podman, container, prefix):
    rows = json.loads(inside(podman, container, "routed show routes --json").stdout)
    return [hop["router"] for row in rows if row["prefix"] == prefix for hop in row["next_hops"]]


def test_traffic_crosses_the_routers_and_takes_the_other_way_when_one_stops(podman, deploy):
    podman.compose(deploy / "compose.yaml", "up", "-d", "--no-build", "r1", "r2", "r3", "r4")
    inside(podman, "routed_r1_1", "routed wait --routers 4 --timeout 120")
    assert first_hop(podman, "routed_r1_1", "10.0.0.3/32") == ["r2"]
    until(lambda: reaches(podman, "routed_r1_1", "10.0.0.3"))
    podman("healthcheck", "run", "routed_r1_1")
    scrape = "import urllib.request as r; print(r.urlopen('http://r3:9464/metrics').read())"
    assert "routed_build_info" in podman("exec", "routed_r1_1", "python3", "-c", scrape).stdout

    podman("stop", "routed_r2_1")
    assert json.loads(podman("inspect", "routed_r2_1").stdout)[0]["State"]["ExitCode"] == 0
    assert "said goodbye" in podman("logs", "routed_r1_1").stderr
    until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.3/32") == ["r4"])
    until(lambda: reaches(podman, "routed_r1_1", "10.0.0.3"))


def test_an_exported_project_runs_with_its_costs(podman, tmp_path):
    (tmp_path / "net.txt").write_text('Köln "Bad $Ems" 9\nKöln Ulm 2\nUlm "Bad $Ems" 3\n')
    routed("lab", "export", tmp_path / "net.txt", tmp_path / "out")
    file = tmp_path / "out/compose.yaml"
    routers = list(yaml.safe_load(file.read_text())["services"])[:3]
    podman.compose(file, "--project-name=x", "up", "-d", *routers)
    first = f"x_{routers[0]}_1"
    inside(podman, first, "routed wait --routers 3 --timeout 120")
    until(lambda: first_hop(podman, first, "10.0.0.2/32") == ["Ulm"])
    until(lambda: reaches(podman, first, "10.0.0.2"))
    assert "Bad $Ems" in inside(podman, first, "routed show routers").stdout
    assert "--force" in complaint(routed("lab", "export", "ring/3", tmp_path / "out", check=False))


def test_the_image_names_the_capability_that_it_lacks(podman):
    container = podman.start("--network=none", "localhost/routed")
    assert podman("wait", container).stdout.strip() == "1"
    assert "NET_ADMIN" in podman("logs", container).stderr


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
    assert sh(f"stat -c %u /proc/{status()['pid']}") != "0\n"

    # A neighbour in a namespace within the container, with the same key.
    sh("""
        routed keygen /etc/routed/keys
        sed -i 's/^# key_file/key_file/' /etc/routed/routed.toml
        cd /etc/systemd/system; mkdir routed.service.d
        printf '[Service]\\nWatchdogSec=4s\\nLimitCORE=0\\n' >routed.service.d/test.conf
        systemctl daemon-reload; systemctl restart routed
        ip netns add peer; ip link add eth0 up type veth peer eth0 netns peer
        ip -n peer link set eth0 up
        systemd-run -p NetworkNamespacePath=/run/netns/peer \\
            routed run eth0 --key-file /etc/routed/keys --announce 192.0.2.0/24
        routed wait --route 192.0.2.0/24 --timeout 120
    """)

    sh("sed -i '1i join = \"239.1.1.1\"' /etc/routed/routed.toml; systemctl reload routed")
    assert "routed" in sh("ip link show routed-mc")
    sh("cp /etc/routed/routed.toml /good; echo nonsense >>/etc/routed/routed.toml")
    assert "failed" in sh("systemctl reload routed 2>&1 || true; cp /good /etc/routed/routed.toml")
    assert "cannot reload" in sh("journalctl -u routed -p err -o cat")

    for restarts, cause in enumerate(("systemctl restart", "systemctl kill -s STOP"), 1):
        sh(f"{cause} routed")
        until(lambda: journal().count("adopting the routes") == restarts, 120)  # noqa: B023
        assert "192.0.2.0/24" in sh("ip route show proto 201")
        sh("routed wait --route 192.0.2.0/24")
    assert "left the routes in place" in journal() and "Watchdog timeout" in journal()
    sh("systemctl stop routed")
    assert sh("ip route show proto 201") == ""
