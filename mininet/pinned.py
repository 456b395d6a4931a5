"""Two corners of a grid have six shortest paths between them, and keep to one."""

import sys

from routed.mininet import build_network, isolate, wait_for_convergence


def pinned_path():
    wait_for_convergence(net)
    print(net["r1"].cmd("routed show pins"))
    (there,), (back,) = (net[end].show("pins") for end in ("r1", "r9"))
    if there["state"] != "pinned" or there["hops"] != back["hops"]:
        sys.exit("The two ends disagree.")
    return there["hops"]


isolate()
net = build_network("grid/3", hosts=1, flags=["--share-topology"])
try:
    for end, other in (("r1", "r9"), ("r9", "r1")):
        net.topo.nodeInfo(end)["flags"] = [f"--pin={other}"]
    net.start()
    first = pinned_path()
    print(f"Cutting {first[1]} - {first[2]}")
    net.configLinkStatus(first[1], first[2], "down")
    second = pinned_path()
    lost = net.ping(net.get("h1", "h9"), timeout=2)
finally:
    net.stop()
sys.exit(bool(lost) or first == second)
