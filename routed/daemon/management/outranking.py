"""Asks the kernel whether packets really take a route of the daemon's, and if not, which one."""

import errno
import shlex
from collections.abc import Iterator
from typing import Final, NamedTuple

from routed.daemon.configuration import route_protocols
from routed.daemon.configuration.settings import MAIN_TABLE
from routed.daemon.daemon import Daemon
from routed.daemon.management.reason_codes import CONNECTED, OUTRANKED
from routed.linux.host import sysctl
from routed.linux.netlink import Refusal
from routed.linux.routing import route_messages
from routed.linux.routing.route_messages import PROTOCOL, UNICAST, Route
from routed.protocol import prefix
from routed.protocol.events import Hops
from routed.protocol.prefix import Address, Prefix

_REJECTING: Final = {
    errno.EINVAL: "blackhole",
    errno.EHOSTUNREACH: "unreachable",
    errno.EACCES: "prohibit",
}
_PLACES: Final = 1, 3, 5, 6  # in sevenths of a prefix, which longer ones are unlikely to all cover


class Rival(NamedTuple):
    description: str
    code: str
    cure: str | None = None


class Outranking:
    """For one look at the routes."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._known = set(daemon.router.view.prefixes())
        self._lengths = {(len(known), known[-1]) for known in self._known}
        self._table = daemon.fib.kernel.table

    def rival(self, destination: Prefix, hops: Hops) -> Rival | None:
        """None if any of the prefix's packets take our route."""
        rival = None
        for address in self._samples(destination):
            found = route_messages.look_up(self._daemon.commands, address)
            if isinstance(found, Refusal):
                rival = self._rejecting(destination, found)
            else:
                rival = self._forwarding(*found, hops)
            if not rival:
                break
        return rival

    def _samples(self, destination: Prefix) -> Iterator[Address]:
        """Addresses within it that no longer prefix of the network holds."""
        size, length = len(destination) - 1, destination[-1]
        longer = [n for other_size, n in self._lengths if other_size == size + 1 and n > length]
        first, count = int.from_bytes(destination[:-1]), 1 << 8 * size - length
        for offset in dict.fromkeys(count * place // 7 for place in _PLACES):
            address = (first + offset).to_bytes(size)
            if prefix.is_routable(address + bytes([8 * size])) and self._known.isdisjoint(
                prefix.network(address, n) for n in longer
            ):
                yield address

    def _rejecting(self, destination: Prefix, refusal: Refusal) -> Rival | None:
        if self._table != MAIN_TABLE or not (kind := _REJECTING.get(refusal.code)):
            return None
        words = f"ip {_family(destination)} route"
        move = f"{kind} {prefix.show(destination)}"
        cure = f"{words} add {move} metric {self._last_resort} && {words} del {move}"
        return Rival(f"a route or rule of the kind {kind}", OUTRANKED, cure)

    @property
    def _last_resort(self) -> int:
        return self._daemon.fib.metric + 2000

    def _forwarding(self, covering: Prefix, route: Route, ours: Hops) -> Rival | None:
        """Only a user's rules lead to another table than main, perhaps for some packets alone."""
        if route.protocol == PROTOCOL or self._table not in (MAIN_TABLE, route.table):
            return None
        if route.kind != UNICAST:
            return Rival("an address of this host", CONNECTED)
        links = [self._daemon.links.by_index.get(hop.interface) for hop in route.hops]
        if not (links and (link := links[0])):
            return Rival(f"another route to {prefix.show(covering)}", OUTRANKED)
        interface, gateway = route.hops[0]
        words = [prefix.show(covering), *(["via", prefix.show_address(gateway)] if gateway else [])]
        words += "dev", link.name, *(["table", str(route.table)] * (route.table != MAIN_TABLE))
        owner = route_protocols.show(route.protocol)
        description = f"the route {' '.join(words)} proto {owner} metric {route.metric}"
        if not link.has_carrier:
            family = "ipv4" if prefix.is_ipv4(covering) else "ipv6"
            setting = f"{family}/conf/{link.name}/ignore_routes_with_linkdown"
            return Rival(
                f"{description}, which has no carrier,", OUTRANKED, sysctl.command({setting: 1})
            )
        if any(interface == hop.interface and gateway in (b"", hop.gateway) for hop in ours):
            return None  # it is the same way
        if not gateway and route.protocol == route_protocols.NUMBERS["kernel"]:
            return Rival(description, CONNECTED)
        command, route_words = f"ip {_family(covering)} route", shlex.join(words)
        cure = f"{command} del {route_words} metric {route.metric}"
        if route.table == self._table and covering in self._known and len(route.hops) == 1:
            cure = f"{command} add {route_words} metric {self._last_resort} && {cure}"
        return Rival(description, OUTRANKED, cure)


def _family(destination: Prefix) -> str:
    return "-4" if prefix.is_ipv4(destination) else "-6"
