"""The rows of `routed show routes`."""

import errno
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from routed.daemon.daemon import Daemon
from routed.daemon.kernel import host_checks
from routed.daemon.management.neighbor_rows import Row
from routed.daemon.management.outranking import Outranking
from routed.daemon.management.reason_codes import (
    CONNECTED,
    INTO_TUNNEL,
    MAYBE_SEPARATE_LINKS,
    SEPARATE_LINKS,
    TUNNEL_WITHOUT_WAY,
)
from routed.protocol import prefix
from routed.protocol.events import Hops, NextHop
from routed.protocol.prefix import Prefix
from routed.protocol.views import RouterView


class _State(NamedTuple):
    state: str
    reason: str | None = None
    reason_code: str | None = None
    cure: str | None = None


def routes(daemon: Daemon) -> Iterator[Row]:
    view, outranking = daemon.router.view, Outranking(daemon)
    described = _next_hops(view)
    for destination in sorted(view.prefixes(), key=prefix.sort_key):
        origins, rank = view.nearest_origins(destination)
        hops, backup = view.routes.get(destination), view.backups.get(destination)
        state = _state(daemon, outranking, destination, hops, rank)
        yield {
            "prefix": prefix.show(destination),
            "state": state.state,
            "distance": None if rank == inf else rank,
            "origins": sorted(origins),
            "next_hops": [described[hop] for hop in hops or () if hop in described],
            "backup": described.get(backup[0]) if backup and len(backup) == 1 else None,
            "metric": (view.own_prefixes or {}).get(destination),
            **state._asdict(),
        }


def _next_hops(view: RouterView) -> dict[NextHop, Row]:
    described: dict[NextHop, Row] = {
        hop: {
            "router": neighbor.router,
            "interface": neighbor.interface.name,
            "gateway": prefix.show_address(hop.gateway),
            "bypass": False,
        }
        for neighbor in view.neighbors()
        for hop in neighbor.next_hops
        if hop
    }
    for hop, router in view.bypass_hops().items():
        interface = view.interface(hop.interface)
        described[hop] = {
            "router": router,
            "interface": interface.name if interface else None,
            "gateway": prefix.show_address(hop.gateway),
            "bypass": True,
        }
    return described


def _state(
    daemon: Daemon, outranking: Outranking, destination: Prefix, hops: Hops | None, rank: float
) -> _State:
    if hops is None:
        if destination not in (daemon.router.view.own_prefixes or ()):
            return _State("filtered", "the import filter denies it")
        if clash := daemon.lans.clashes.get(destination):
            return _State(
                "local", str(clash), SEPARATE_LINKS if clash.is_certain else MAYBE_SEPARATE_LINKS
            )
        return _State("local")
    if refusal := daemon.fib.kernel.refused.get((daemon.fib.metric, destination)):
        if refusal.code == errno.EEXIST:
            return _State("refused", "a route of another owner has the same prefix and metric")
        return _State("refused", f"the kernel says: {refusal.text}")
    if hops:
        if rival := outranking.rival(destination, hops):
            advice = "; see `routed doctor`" * (rival.code != CONNECTED)
            reason = f"{rival.description} outranks it{advice}"
            return _State("outranked", reason, rival.code, rival.cure)
        return _into_tunnel(daemon, destination) or _State("installed")
    if rank < inf and not prefix.is_ipv4(destination):
        return _State("unreachable", "no next hop towards its origin has IPv6")
    if rank < inf and not host_checks.routes_ipv4_via_ipv6():
        return _State(
            "unreachable", "an IPv4 route over a link without IPv4 addresses needs Linux 5.2"
        )
    return _State("unreachable", "its path broke, and is being withdrawn or repaired")


def _into_tunnel(daemon: Daemon, destination: Prefix) -> _State | None:
    for remote, route in daemon.fib.into_tunnels.items():
        if route == destination:
            end = f"{prefix.show_address(remote[:-1])}, the far end of the tunnel"
            if daemon.fib.tunnel_ends[remote].underlay and not daemon.fib.pins.problem:
                return _State("installed", f"it is not used for {end} that it takes", INTO_TUNNEL)
            reason = f"it leads to {end} that it takes, and the host has no other route there"
            return _State("installed", reason, TUNNEL_WITHOUT_WAY)
    return None
