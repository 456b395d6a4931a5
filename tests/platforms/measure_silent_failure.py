"""A measurement for docs/performance.md, and no test. Name this file to `pytest -s`."""

import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise
from random import Random

from tests.platforms.test_containers import first_hop, inside, loss_on_r1_r2
from tests.support import until

TRIALS = 10
IDLE = 60
BUSY_LOOPS = 4


def false_alarms(podman):
    return sum(podman("logs", f"routed_r{n}_1").stderr.count("silent for") for n in range(1, 5))


def test_how_long_a_silent_failure_lasts(podman, deploy):
    podman.compose(deploy / "compose.yaml", "up", "-d", "--no-build", "r1", "r2", "r3", "r4")
    inside(podman, "routed_r1_1", "routed wait --routers 4 --timeout 120")
    lose, random, gaps = loss_on_r1_r2(podman), Random(0), []
    pid = podman("inspect", "--format={{.State.Pid}}", "routed_r1_1").stdout.strip()
    ping = (
        "nsenter",
        f"--target={pid}",
        "--net",
        "--mount",
        "ping",
        "-D",
        "-i0.002",
        "-w2",
        "10.0.0.2",
    )
    for _ in range(TRIALS):
        until(lambda: first_hop(podman, "routed_r1_1", "10.0.0.2/32") == ["r2"])
        inside(podman, "routed_r1_1", "routed wait")
        with subprocess.Popen(ping, stdout=subprocess.PIPE, text=True) as pinging:
            time.sleep(0.5 + random.random() / 10)
            lose(100)
            answers = re.findall(r"\[([\d.]+)\] \d+ bytes", pinging.communicate()[0])
        assert float(answers[-1]) - float(answers[0]) > 1.5
        gaps.append(round(1000 * max(b - a for a, b in pairwise(map(float, answers)))))
        lose(0)
        time.sleep(2)  # or the link would count as flapping
    print(f"\nPings went unanswered for, in ms: {sorted(gaps)}")

    inside(podman, "routed_r1_1", "routed wait")
    before = false_alarms(podman)
    lose(30)
    with ExitStack() as cleanup:
        for _ in range(BUSY_LOOPS):
            loop = cleanup.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            cleanup.callback(loop.kill)
        time.sleep(IDLE)
    alarms, load = false_alarms(podman) - before, os.getloadavg()[0]
    print(f"False alarms in {IDLE} s of 30% loss, at a load of {load:.1f}: {alarms}")
