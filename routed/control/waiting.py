"""Waiting for a daemon to settle."""

import socket
import time
from collections.abc import Callable
from typing import Final, NamedTuple

from routed.control.client import NobodyListens, ask
from routed.errors import UserError

POLL_INTERVAL: Final = 0.05


class Goal(NamedTuple):
    routers: int = 1
    routes: frozenset[str] = frozenset()
    quiet_for: float = 0.5


def wait_for(connect: Callable[[], socket.socket], goal: Goal, timeout: float) -> None:
    give_up_at = time.monotonic() + timeout
    while shortfall := _shortfall(connect, goal):
        if time.monotonic() >= give_up_at:
            raise UserError(f"after {timeout:g} s, {shortfall}")
        time.sleep(POLL_INTERVAL)


def _shortfall(connect: Callable[[], socket.socket], goal: Goal) -> str | None:
    try:
        (status,) = ask(connect(), "show", subject="status")
        if status["routers"] < goal.routers:
            return f"{status['routers']} of {goal.routers} routers are reachable"
        if not status["settled"] or status["quiet_seconds"] < goal.quiet_for:
            return "the routes are still changing"
        if goal.routes:
            rows = ask(connect(), "show", subject="routes")
            usable = {row["prefix"] for row in rows if row["state"] in ("installed", "local")}
            if missing := goal.routes - usable:
                return f"there is no route to {', '.join(sorted(missing))}"
    except NobodyListens as error:
        return str(error)
    return None
