"""What `routed show` reports. The field names are a stable interface: see docs/commands.md."""

import os
from collections.abc import Callable, Iterator
from typing import Final

from routed import __version__
from routed.algorithms.state import CORRECT, ISOLATED, STATUS_NAMES
from routed.daemon.daemon import Daemon
from routed.daemon.kernel import host_checks
from routed.daemon.management.announcing import services
from routed.daemon.management.multicast_rows import groups, igmp
from routed.daemon.management.neighbor_rows import Row, neighbors
from routed.daemon.management.reason_codes import CANNOT_LISTEN, LABELS_STOPPED, NO_NFTABLES
from routed.daemon.management.route_rows import routes
from routed.protocol import events, prefix
from routed.protocol.views import RouterView


def routers(daemon: Daemon) -> Iterator[Row]:
    view = daemon.router.view
    daemon.event_log.catch_up(daemon.loop.time())
    for name in sorted({*view.destinations, *daemon.event_log.unreachable}):
        status, distance, parent, prefixes = view.tree(name)
        second = view.ipv6_tree(name)
        ipv6 = second or view.tree(name)
        yield {
            "router": name,
            "status": STATUS_NAMES[status],
            "distance": None if status == ISOLATED else distance,
            "parent": parent and parent.router,
            "interface": parent and parent.interface.name,
            "prefixes": (prefixes or 0) + ((second and second.prefixes) or 0),
            "ipv6_distance": None if ipv6.status == ISOLATED else ipv6.distance,
            "ipv6_parent": ipv6.parent and ipv6.parent.router,
            "reason": _router_trouble(view, name, status, ipv6.status),
        }


def _router_trouble(view: RouterView, name: str, status: int, ipv6_status: int) -> str | None:
    if view.has_id_conflict(name):
        return "two routers have this id; give one another --router-id"
    if status == CORRECT:
        return "each path to it has a link without IPv6" if ipv6_status == ISOLATED else None
    if view.has_just_restarted:
        return "this daemon has just restarted, and waits until that is safe"
    if status == ISOLATED:
        return "no neighbour has a path to it"
    if names := view.awaited_neighbors(name):
        return f"its path broke; waiting for {', '.join(names)} to acknowledge that"
    return "its path broke; waiting for the other routers on it"


def interfaces(daemon: Daemon) -> Iterator[Row]:
    statuses, links = daemon.interfaces.statuses, daemon.links.by_index
    adjacencies = daemon.router.view.adjacencies().values()
    rows = []
    for index, (state, reason, cannot_listen) in statuses.items():
        link = links[index]
        settings = daemon.config.settings(link)
        count = sum(other.interface.index == index for other in adjacencies)
        in_use = daemon.router.view.interface(index)
        unheard = host_checks.why_unheard(link) if in_use and not count else None
        rows.append(
            {
                "interface": link.name,
                "index": index,
                "state": state,
                "cost": settings.cost,
                "hello_seconds": settings.hello_interval,
                "keys": len(settings.key_file.keys),
                "addresses": [prefix.show_address(a.address) for a in link.addresses.values()],
                "neighbors": count,
                "drained": daemon.drain.covers(link.name),
                "forwarding": daemon.host_watch.forwards(link.name),
                "label_problem": _label_problem(daemon, index, link.name),
                "measure": list(dict.fromkeys(settings.measure)),
                "greets": list(map(prefix.show_address, in_use.greets if in_use else ())),
                "reason": reason or unheard or _why_avoided(daemon, link.name),
                "reason_code": CANNOT_LISTEN if cannot_listen else None,
            }
        )
    yield from sorted(rows, key=lambda row: str(row["interface"]))


def _why_avoided(daemon: Daemon, name: str) -> str | None:
    if not daemon.host_watch.forwards(name):
        return "forwarding is off, so other routers go round it; see `routed doctor`"
    return "it is drained; `routed undrain` ends that" if daemon.drain.covers(name) else None


def pins(daemon: Daemon) -> Iterator[Row]:
    for ends, pin in daemon.router.view.pins.items():
        reason = pin.problem or daemon.fib.pins.problem
        yield {
            "ends": ends,
            "state": "waiting" if reason else "pinned",
            "hops": pin.path,
            "rules": pin.rules,
            "reason": reason,
        }


def _label_problem(daemon: Daemon, index: int, name: str) -> str | None:
    if refusal := daemon.switching.card_refusals.get(index):
        return f"{name} refuses {refusal.addresses} labels as secondary addresses: {refusal.cause}"
    for (interface, _), error in daemon.switching.probe_errors.items():
        if interface == index:
            return f"labelled frames cannot be sent on {name}: {error}"
    for router, versions in daemon.router.view.stopped_labels(index).items():
        families = " and ".join(f"IPv{version}" for version in versions)
        return f"labelled {families} frames do not reach {router} on {name}"
    return None


def bypasses(daemon: Daemon) -> Iterator[Row]:
    problem, view = daemon.switching.table.problem, daemon.router.view
    for bypass in sorted(view.bypasses(), key=lambda b: (b.interface, b.router)):
        row = bypass._asdict() | {"detours": view.detours(bypass.router, bypass.interface)}
        off = {"reason": f"bypasses are off: {problem}", "reason_code": NO_NFTABLES}
        is_stopped = (bypass.reason or "").startswith(events.LABELS_STOPPED)
        yield row | (off if problem else {"reason_code": LABELS_STOPPED if is_stopped else None})


def topology(daemon: Daemon) -> Iterator[Row]:
    for name, links in sorted(daemon.router.view.shared_links().items()):
        yield {"router": name, "links": links}


def status(daemon: Daemon) -> Iterator[Row]:
    router, now = daemon.router, daemon.loop.time()
    yield {
        "router": router.id,
        "protocol": router.engine.name,
        "version": __version__,
        "pid": os.getpid(),
        "uptime_seconds": round(now - daemon.started_at, 3),
        "settled": router.is_settled(),
        "quiet_seconds": round(now - daemon.changed_at, 3),
        "neighbors": len(router.view.adjacencies()),
        "routers": sum(tree.prefixes is not None for _, tree in router.view.trees()),
        "routes": len(router.view.routes),
        "drained": daemon.drain.whole_router,
        "drained_interfaces": sorted(daemon.drain.interfaces),
        "host_problems": [p.message for p in daemon.host_watch.problems if p.loses_traffic],
        "sent": dict(router.counters.sent),
        "received": dict(router.counters.received),
        "dropped": dict(router.counters.dropped),
    }


VIEWS: Final[dict[str, Callable[[Daemon], Iterator[Row]]]] = {
    view.__name__: view
    for view in (
        *(neighbors, routes, routers, interfaces, bypasses),
        *(services, groups, igmp, pins, topology, status),
    )
}
