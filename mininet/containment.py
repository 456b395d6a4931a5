"""One router of a line claims to be at r1. Under LSRP, hardly anyone else gets to believe it."""

import sys

from routed.mininet import build_network, isolate, wait_for_convergence

# Generous hold times, so that a busy machine cannot delay the wave that contains the fault.
HOLDS = ["--lsrp-ds=400ms", "--lsrp-dc=100ms"]


def disturbed_routers(protocol):
    flags = [f"--protocol={protocol}", "--allow-corrupt", "--log-level=debug", *HOLDS]
    net = build_network("line/6", hosts=0, flags=flags)
    try:
        net.start()
        seen = {router: len(router.log()) for router in net.hosts}
        net["r3"].cmd("routed corrupt r1 --distance 0 --for 50ms")
        wait_for_convergence(net)
        return [router.name for router in net.hosts if " for r1:" in router.log()[seen[router] :]]
    finally:
        net.stop()


isolate()
disturbed = {protocol: disturbed_routers(protocol) for protocol in ("rsp", "lsrp")}
for protocol, routers in disturbed.items():
    print(f"{protocol}: rules fired at {', '.join(routers)}")
sys.exit(len(disturbed["lsrp"]) >= len(disturbed["rsp"]))
