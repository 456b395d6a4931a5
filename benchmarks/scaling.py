"""How the simulator, and the design that it runs, grow with the network."""

import json
import os
import subprocess
import sys
import time
from typing import Any

import click

from routed.cli.tables import print_table


def simulate(*arguments: str) -> tuple[list[dict[str, Any]], float, float]:
    """The results, processor seconds, and peak megabytes."""
    command = [sys.executable, "-m", "routed", "sim", *arguments, "--json"]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        results = json.load(child.stdout)["results"]
        _, _, used = os.wait4(child.pid, 0)
    return results, time.monotonic() - began, used.ru_maxrss * 1024 / 1e6


@click.command()
def scaling() -> None:
    """Start, cut, partition and heal in the simulator. 3 minutes."""
    _, _, base = simulate("ring/3")
    rows: list[tuple[object, ...]] = []
    for topology in ("grid/25x40", "grid/100"):
        _, seconds, memory = simulate(topology, "--destination=r1")
        rows.append((topology, round(seconds, 1), round(memory - base)))
    click.echo(f"One destination. MB are above the {base:.0f} that the smallest run takes.")
    print_table(("topology", "seconds", "MB"), rows)
    rows = []
    for count in (25, 50, 100, 200):
        results, _, memory = simulate(f"gabriel/{count}/0")
        work = (round(result["rules"] / count) for result in results)
        peak = max(row["messages"] + row["later_messages"] for row in results) // count
        rows.append((count, *work, peak, round((memory - base) / count, 2)))
    click.echo("\nEvery router a destination. Per router: rules fired, most datagrams, memory.")
    print_table(("routers", "start", "cut", "partition", "heal", "datagrams", "MB"), rows)
