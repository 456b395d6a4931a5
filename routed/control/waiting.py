"""Waiting for a daemon to settle."""

import socket
import time
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, Final, NamedTuple

from routed.control.client import NobodyListens, ask
from routed.errors import UserError

POLL_INTERVAL: Final = 0.05


class Goal(NamedTuple):
    routers: int = 1
    routes: frozenset[str] = frozenset()
    quiet_for: float = 0.5
    gone: frozenset[str] = frozenset()  # prefixes


def wait_for(connect: Callable[[], socket.socket], goal: Goal, timeout: float) -> None:
    give_up_at = time.monotonic() + timeout
    while shortfall := _shortfall(connect, goal):
        if time.monotonic() >= give_up_at:
            raise UserError(f"after {timeout:g} s, {shortfall}")
        time.sleep(POLL_INTERVAL)


def missing_routes(rows: Iterable[Mapping[str, Any]], wanted: Set[str]) -> str | None:
    """A subnet that the host is on needs no route of the daemon's."""
    found = {row["prefix"]: row for row in rows if row["prefix"] in wanted}
    usable = {
        name
        for name, row in found.items()
        if row["state"] in ("installed", "local") or row.get("reason_code") == "connected"
    }
    if not (missing := sorted(wanted - usable)):
        return None
    reason = found.get(missing[0], {}).get("reason")
    return f"there is no route to {', '.join(missing)}" + (f": {reason}" if reason else "")


def _shortfall(connect: Callable[[], socket.socket], goal: Goal) -> str | None:
    try:
        (status,) = ask(connect(), "show", subject="status")
        if status["routers"] < goal.routers:
            return f"{status['routers']} of {goal.routers} routers are reachable"
        if not status["settled"] or status["quiet_seconds"] < goal.quiet_for:
            return "the routes are still changing"
        if goal.routes or goal.gone:
            rows = list(ask(connect(), "show", subject="routes"))
            if present := goal.gone.intersection(row["prefix"] for row in rows):
                return f"{', '.join(sorted(present))} is still announced"
            return missing_routes(rows, goal.routes)
    except NobodyListens as error:
        return str(error)
    return None
