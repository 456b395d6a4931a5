"""Each half of a broken line learns that the other is gone, without counting to infinity."""

import sys

from routed.mininet import build_network, isolate, wait_for_convergence

isolate()
net = build_network("line/4", hosts=0)
try:
    net.start()
    net.configLinkStatus("r2", "r3", "down")
    wait_for_convergence(net)
    r1 = net["r1"]
    print(r1.cmd("routed show routers"))
    print(*(line for line in r1.log().splitlines() if "unreachable" in line), sep="\n")
    lost = {row["router"] for row in r1.show("routers") if row["status"] == "isolated"}
finally:
    net.stop()
sys.exit(lost != {"r3", "r4"})
