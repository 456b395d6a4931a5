"""The far ends of the daemon's tunnels, which must not be routed into those tunnels."""

from collections.abc import Iterable
from typing import NamedTuple

from routed.daemon.configuration.settings import Config
from routed.daemon.kernel.host_routes import HostRoutes
from routed.linux.host import neighbors
from routed.linux.host.links import Link, Links
from routed.linux.netlink import Netlink
from routed.protocol import prefix
from routed.protocol.events import NextHop
from routed.protocol.prefix import Address, Prefix


class TunnelEnd(NamedTuple):
    interfaces: frozenset[int]  # the tunnels to it, or the bridges whose ports they are
    underlay: NextHop | None  # the host's own way there
    rivals: tuple[Prefix, ...]  # those whose routes would outrank that, the longest first


def ends(
    links: Links, active: Iterable[Link], host: HostRoutes, commands: Netlink, config: Config
) -> dict[Prefix, TunnelEnd]:
    used = {link.index for link in active}
    ours = {
        link.index: link
        for link in links.by_index.values()
        if (link.remote or link.kind == "vxlan") and (link.master or link.index) in used
    }
    remotes = {(index, link.remote) for index, link in ours.items()}
    if any(link.kind == "vxlan" for link in ours.values()):
        remotes.update(neighbors.vxlan_remotes(commands))
    interfaces: dict[Prefix, set[int]] = {}
    for index, address in remotes:
        remote = address + bytes([8 * len(address)])
        if index in ours and any(address) and prefix.is_routable(remote):
            interfaces.setdefault(remote, set()).add(ours[index].master or index)
    return {r: _end(r[:-1], frozenset(own), host, config) for r, own in interfaces.items()}


def _end(address: Address, tunnels: frozenset[int], host: HostRoutes, config: Config) -> TunnelEnd:
    underlay, shortest = None, 0
    if found := host.best_route(address):
        covering, route = found
        shortest = covering[-1] + (route.metric < config.metric)
        hops = (hop for hop in route.hops if hop.interface and hop.interface not in tunnels)
        underlay = next((hop._replace(gateway=hop.gateway or address) for hop in hops), None)
    lengths = range(8 * len(address), shortest - 1, -1)
    return TunnelEnd(tunnels, underlay, tuple(prefix.network(address, n) for n in lengths))
