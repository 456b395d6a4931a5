"""What routed's daemons say of their bypasses."""

import time
from collections.abc import Callable
from typing import Final

from routed.lab.lab import Lab
from routed.lab.settling import busy_daemon

TIMEOUT: Final = 10.0


def until(condition: Callable[[], bool], timeout: float) -> bool:
    give_up_at = time.monotonic() + timeout
    while not (holds := condition()) and time.monotonic() < give_up_at:
        time.sleep(0.05)
    return holds


def await_protection(lab: Lab, link: int) -> None:
    """Until the link has a bypass at both ends, and every daemon has settled."""
    ends = lab.topology.links[link].ends

    def is_protected(end: str) -> bool:
        port, rows = lab.fabric.hosts[end].ports[link].name, lab.show(end, "bypasses")
        return any(row["interface"] == port and row["state"] == "protected" for row in rows)

    timeout = max(TIMEOUT, 0.3 * len(lab.daemons))
    if not until(lambda: all(map(is_protected, ends)) and not busy_daemon(lab), timeout):
        lab.warn(f"{' - '.join(ends)} is not protected after {timeout:g} s; going on")
