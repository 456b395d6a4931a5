"""Changes a running network in every way, and asks the kernels where packets go.

It takes a folder with mine.py, and a port that is in use. After each print it waits for Enter.
"""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.nodelib import LinuxBridge

from routed.errors import UserError
from routed.mininet import Router, isolate, serve_metrics, wait_for_convergence

isolate()
net = Mininet(controller=None, switch=LinuxBridge)
os.chdir(sys.argv[1])
own_config = Path("r2.toml")
own_config.write_text('metrics = "[::1]:7000"\n')


def add_router(n, flags=""):
    flags = f"--hello-interval=250ms --protocol=mine.py {flags}"
    address = f"10.0.0.{n}"
    return net.addHost(f"r{n}", cls=Router, ip=None, loopback=address, flags=flags, cost_from="bw")


def exits(router, destination):
    """The interfaces of the kernel's best route."""
    routes = json.loads(router.pexec(f"ip -json route show {destination.IP()}")[0])
    return {hop.get("dev") for hop in routes[0].get("nexthops", routes[:1])} - {None, "lo"}


def takes(link):
    """Whether both ends reach each other over this link alone."""
    wait_for_convergence(net)
    ends = (link.intf1, link.intf2), (link.intf2, link.intf1)
    (answer,) = {exits(a.node, b.node) == {a.name} for a, b in ends}
    return answer


def cost(intf):
    return next(r["cost"] for r in intf.node.show("interfaces") if r["interface"] == intf.name)


r1, r2, r3 = add_router(1, "--cost=*=7"), add_router(2, f"--config {own_config}"), add_router(3)
slow = net.addLink(r1, r3, cls=TCLink, bw=1)
fast = [net.addLink(*ends, cls=TCLink, bw=100) for ends in ((r1, r2), (r2, r3))]
management = net.addSwitch("s1")
for n, router in enumerate((r1, r2, r3), 1):
    net.addLink(router, management, ignore=True, params1={"ip": f"192.168.0.{n}/24"})
try:
    net.start()
    pids = [router.show("status")["pid"] for router in (r1, r2, r3)]
    assert exits(r1, r3) == {fast[0].intf1.name} and cost(slow.intf1) == 100_000
    assert "r1-eth2" not in r1.cmd("routed show interfaces; routed show igmp")
    for end in (slow.intf1, slow.intf2):
        end.config(bw=1000)
    assert takes(slow)

    # A link that is added keeps its cost, over the router's flag, and either end changes it.
    added = net.addLink(r1, r3, cost=500)
    assert cost(added.intf1) == cost(added.intf2) == 500 and not takes(added)
    added.intf1.config(cost=20)
    assert takes(added)
    with pytest.raises(UserError, match="r1-eth3: cost: 0 is not a whole number"):
        added.intf1.config(cost=0)
    with pytest.raises(UserError, match="r1-eth4: cost: 'high'"):
        net.addLink(r1, r2, cost="high")
    assert cost(added.intf1) == 20 and "r1-eth4" not in r1.cmd("ip link") + str(r1.intfNames())
    added.intf2.config(ignore=True)
    assert not takes(added)
    added.intf2.config(ignore=False)
    assert takes(added)
    net.delLink(added)

    # The user's own file is still theirs to change.
    own_config.write_text(own_config.read_text() + 'announce = ["10.9.0.0/16"]\n')
    assert "changed: announce" in r2.cmd("routed reload")
    assert cost(fast[0].intf2) == 1000

    # Routers that are added start, and are served, but one that was stopped stays so.
    url = serve_metrics(net, 0)
    port = int(url.rpartition(":")[2])
    r4, r5 = add_router(4), add_router(5)
    spur = net.addLink(r3, r4, cost=3)
    r5.stop_daemon()
    assert takes(spur) and net.ping([r1, r4], timeout=5) == 0
    assert "10.9.0.0/16" in r4.cmd("ip route") and not r5.log()
    assert pids == [router.show("status")["pid"] for router in (r1, r2, r3)]
    os.chdir("/")  # which must not move the files that r2's flags name
    r2.stop_daemon(signal.SIGUSR1)
    r2.start_daemon()
    wait_for_convergence(net)
    assert r2.show("status")["protocol"] == "my-variant" and cost(fast[0].intf2) == 1000
    print(url, flush=True)
    sys.stdin.readline()

    # The management switch carries nothing when the real links are gone.
    net.delLink(spur)
    net.delNode(r4)
    for other in ("r2", "r3"):
        net.configLinkStatus("r1", other, "down")
    wait_for_convergence(net)
    assert net.ping([r1, r3], timeout=1) == 100
    assert " 0% packet loss" in r1.cmd("ping -c 1 -W 5 192.168.0.3")
    r3.stop_daemon(signal.SIGKILL)
    print("cut", flush=True)
    sys.stdin.readline()

    second = Mininet(controller=None)
    with pytest.raises(UserError, match="serves another network"):
        serve_metrics(second, port)
    with pytest.raises(UserError, match="Address already in use"):
        serve_metrics(second, int(sys.argv[2]))
    add_router(6)
    with pytest.raises(UserError, match=r"(?s)the daemon of r6 has ended.*mine\.py"):
        wait_for_convergence(net)
finally:
    net.stop()
second.addHost("r1", cls=Router, router_id="again")
serve_metrics(second, port)
print("stopped", flush=True)
sys.stdin.readline()
second.stop()
