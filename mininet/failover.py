"""A ring of four routers keeps all its hosts connected when a link fails."""

import sys

from routed.mininet import build_network, isolate, wait_for_convergence

isolate()
net = build_network("ring/4")
try:
    net.start()
    r1, h2 = net.get("r1", "h2")
    print("Before the cut:", r1.cmd("ip route get", h2.IP()).splitlines()[0])
    lost = net.pingAll(timeout=2)

    net.configLinkStatus("r1", "r2", "down")
    wait_for_convergence(net)
    print("After the cut: ", r1.cmd("ip route get", h2.IP()).splitlines()[0])
    lost += net.pingAll(timeout=2)
finally:
    net.stop()
print(f"{lost:g}% of the pings were lost.")
sys.exit(bool(lost))
