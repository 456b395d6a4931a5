"""Prometheus on this machine watches a ring of four routers, while a link is cut and mended."""

import sys
from pathlib import Path

from routed.mininet import build_network, isolate, serve_metrics, wait_for_convergence

CONFIG = Path(__file__).resolve().parents[1] / "deploy/prometheus/lab.yml"


def await_enter(to):
    print(f"Press Enter to {to}.", flush=True)
    sys.stdin.readline()


isolate()
net = build_network("ring/4")
try:
    url = serve_metrics(net, 9465)
    net.start()
    print(f"The routers are listed at {url}/targets. In another terminal, run")
    print(f"  prometheus --config.file {CONFIG} --web.listen-address 127.0.0.1:9090")
    print("and open http://127.0.0.1:9090/alerts.")
    for step, status in (("cut", "down"), ("mend", "up")):
        await_enter(f"{step} the link between r1 and r2")
        net.configLinkStatus("r1", "r2", status)
        wait_for_convergence(net)
    await_enter("stop")
except KeyboardInterrupt:
    pass
finally:
    net.stop()
