"""The control socket's `drain` and `undrain`."""

import asyncio
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from routed.control.server import Answer
from routed.daemon.daemon import Daemon
from routed.daemon.kernel.drain import LOOK_EVERY
from routed.daemon.kernel.host_checks import listed
from routed.errors import UserError
from routed.inputs.values import counted, near_miss
from routed.protocol import prefix


@dataclass
class _Report:
    remaining: list[str]  # traffic that has no other way
    cures: list[str]
    notes: list[str]
    may_be_gateway: bool = False


async def drain(daemon: Daemon, request: Mapping[str, Any]) -> Answer:
    """Sends None while the traffic moves, and then one report. It goes on without its reader."""
    states = _interface_states(daemon)
    name = _interface(request, states)
    if name and states[name] == "passive":
        raise UserError(f"{name} is passive: no router sends traffic there that could be moved")
    daemon.drain.begin(name)
    while daemon.drain.is_moving_traffic:
        yield [None]
        await asyncio.sleep(LOOK_EVERY)
    if not (name in daemon.drain.interfaces if name else daemon.drain.whole_router):
        raise UserError("`routed undrain` has ended the drain meanwhile")
    report = _Report(list(_remaining(daemon, name)), [], list(_notes(daemon, name)))
    _add_hosts(daemon, name, report)
    yield [vars(report)]


def undrain(daemon: Daemon, request: Mapping[str, Any]) -> str:
    drain = daemon.drain
    name = _interface(request, _interface_states(daemon).keys() | drain.interfaces)
    if name is None:
        ended = ["this router"] * drain.whole_router + sorted(drain.interfaces)
        if not ended:
            return "Nothing is drained."
        drain.end(None)
        return f"No longer drained: {', '.join(ended)}."
    if name not in drain.interfaces:
        if drain.whole_router:
            raise UserError("the whole router is drained; run `routed undrain` without a name")
        return f"{name} is not drained."
    drain.end(name)
    return f"No longer drained: {name}." + " The router as a whole still is." * drain.whole_router


def _interface_states(daemon: Daemon) -> dict[str, str]:
    links = daemon.links.by_index
    return {links[index].name: s.state for index, s in daemon.interfaces.statuses.items()}


def _interface(request: Mapping[str, Any], known: Collection[str]) -> str | None:
    if request.get("interface") is None:
        return None
    if (name := str(request["interface"])) not in known:
        advice = near_miss(name, sorted(known)) if known else "it has none"
        raise UserError(f"{name!r} is not one of this daemon's interfaces; {advice}")
    return name


def _remaining(daemon: Daemon, name: str | None) -> Iterator[str]:
    for use in sorted(daemon.router.neighbor_states.link_uses()):
        link = f"{use.router} on {use.interface}"
        if name is None:
            if transit := [router for router in use.inbound if router != daemon.router.id]:
                yield f"from {link}, for {listed(transit)}"
        elif use.interface == name:
            if use.inbound:
                yield f"from {link}, for {listed(use.inbound)}"
            if use.outbound:
                yield f"to {link}, for {listed(use.outbound)}"
            if use.has_group_tree:
                yield f"of multicast groups, with {link}"
    view = daemon.router.view
    for group in map(view.group, view.groups if name is None else ()):
        branches = [*group.children, *([group.parent.router] if group.parent else [])]
        if len(branches) > 1:
            yield f"of a multicast group, between {listed(branches)}"


def _add_hosts(daemon: Daemon, name: str | None, report: _Report) -> None:
    """Those behind this router do not follow costs. Which gateway each has is not known here."""
    view, lans = daemon.router.view, daemon.lans
    with_routers = {adjacency.interface.index for adjacency in view.adjacencies().values()}
    before = len(report.remaining)
    for subnet, hosts in sorted(lans.hosts().items()):
        link = lans.subnets[subnet]
        is_for_hosts = hosts or link.index not in with_routers
        if not (link.has_carrier and is_for_hosts and name in (None, link.name)):
            continue
        who = f"the hosts of {prefix.show(subnet)} on {link.name}"
        who += f" ({listed(list(map(prefix.show_address, hosts)))})" if hosts else ""
        if view.other_origins(subnet) and subnet not in lans.clashes:
            report.may_be_gateway = True
            report.notes.append(
                f"Of {who}, those that have it as their gateway still depend on it, "
                "unless that address moves to another router, as it does with keepalived."
            )
        else:
            report.remaining.append(f"of {who}, which have no other router")
    if name is None and (beyond := list(_only_reached_here(daemon))):
        report.remaining.append(f"for {listed(beyond)}, which no other router announces")
    if len(report.remaining) > before:
        report.cures.append(
            "Let a second router announce these, and give hosts a gateway address that moves."
        )


def _only_reached_here(daemon: Daemon) -> Iterator[str]:
    """The prefixes that lie behind this router, other than its subnets."""
    view = daemon.router.view
    addresses = [a for link in daemon.links.by_index.values() for a in link.addresses.values()]
    own = {p for a in addresses for p in (a.subnet, a.address + bytes([8 * len(a.address)]))}
    for destination in view.own_prefixes or ():
        if destination not in own and not view.other_origins(destination):
            yield prefix.show(destination)


def _notes(daemon: Daemon, name: str | None) -> Iterator[str]:
    links = daemon.links.by_index
    passing = sum(
        onward is not None
        if name is None
        else any(index in links and links[index].name == name for index in (at.interface, onward))
        for at, onward in daemon.router.view.labels.incoming.items()
    )
    if passing:
        yield (
            f"It still carries {counted(passing, 'bypass path')}, for lack of another way. "
            "A bypass takes traffic only if its link fails."
        )
    if (engine := daemon.router.engine.name) != "rsp":
        yield f"With {engine}, packets may have been lost while the routes moved."
