"""The control socket's `forget`, which retires a link or a router from the metrics."""

from collections.abc import Mapping
from typing import Any

from routed.daemon.daemon import Daemon
from routed.daemon.telemetry.logs import log
from routed.errors import UserError
from routed.inputs.values import near_miss


def forget(daemon: Daemon, request: Mapping[str, Any]) -> str:
    name, now, outages = str(request.get("name")), daemon.loop.time(), daemon.event_log.outages
    daemon.event_log.catch_up(now)
    forgotten = [
        f"the link to {record.router} on {record.interface}"
        for record in daemon.router.view.forget_lost_neighbors(name)
    ]
    if outages.forget(name):
        forgotten.append(f"the unreachable router {name}")
    if forgotten:
        log.info("forgot %s on request", ", ".join(forgotten))
        return f"Forgot {', '.join(forgotten)}."
    lost = set(outages.unreachable)
    for record in daemon.router.view.history(now):
        if not record.sessions:
            lost |= {record.router, record.interface}
        elif name in (record.router, record.interface):
            raise UserError(
                f"{record.router} is up on {record.interface}; only what is lost can be forgotten"
            )
    hint = near_miss(name, sorted(lost)) if lost else "nothing is lost"
    raise UserError(
        f"{name!r} is no lost neighbour, its interface or an unreachable router; {hint}"
    )
