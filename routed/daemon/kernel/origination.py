"""What this router announces, and which of its addresses its own packets come from.

It announces only what it can deliver, as far as the host's links and routes show that.
"""

import asyncio
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from typing import Final

from pyroute2.netlink import rtnl

from routed.daemon.configuration.route_protocols import NUMBERS
from routed.daemon.configuration.settings import LOOPBACK, Config
from routed.daemon.kernel import tunnels
from routed.daemon.kernel.fib import Fib
from routed.daemon.kernel.foreign_routes import ForeignRoutes, Selection
from routed.daemon.kernel.host_routes import HostRoutes
from routed.daemon.kernel.interfaces import Status
from routed.daemon.kernel.peers import Peers, has_peer, has_two_ends
from routed.daemon.kernel.reconciler import Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.host.links import LOOPBACK_INDEX, Link, LinkAddress, Links
from routed.linux.listener import Listener
from routed.linux.netlink import Netlink
from routed.linux.routing.route_messages import UNKNOWN_INTERFACE, Route
from routed.protocol import prefix
from routed.protocol.prefix import Address, Prefix
from routed.protocol.router import Router
from routed.protocol.routing import filters

MOST_PREFIXES: Final = 250_000
_STATIC: Final = frozenset({NUMBERS["boot"], NUMBERS["static"]})
_KINDS: Final = {rtnl.rt_type[name] for name in ("unicast", "blackhole", "unreachable", "prohibit")}


class Origination:
    def __init__(
        self,
        links: Links,
        router: Router,
        fib: Fib,
        commands: Netlink,
        listener: Listener,
        reconciler: Reconciler,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when `prefixes` may give another answer, though no link changed."""
        self._links = links
        self._router = router
        self._fib = fib
        self._commands = commands
        self._reconciler = reconciler
        self._routes_changed = reconciler.add(changed).request
        self._config: Config | None = None
        self.peers = Peers(router, fib, reconciler, changed)
        self.host = HostRoutes(fib.kernel.table, listener, reconciler, self._routes_changed)
        self._redistributed: ForeignRoutes | None = None
        self._redistribution = ExitStack()
        self._throttle = Throttle()

    def close(self) -> None:
        self._redistribution.close()

    def configure(self, config: Config) -> None:
        is_first, self._config = self._config is None, config
        if config.table != self.host.table:
            self.host.follow(config.table)
        if selection := _to_redistribute(config):
            self._redistributed = self._redistributed or self._follow(selection)
            # After a restart, the first announcement must have all that the last one had.
            self._redistributed.select(selection, at_once=is_first)
        else:
            self._redistribution.close()
            self._redistributed = None

    def _follow(self, selection: Selection) -> ForeignRoutes:
        """On a listener of their own, so that a flood of them cannot crowd out a link's event."""
        loop, resources = asyncio.get_running_loop(), self._redistribution
        listener = resources.enter_context(closing(Listener()))
        loop.add_reader(listener.socket, listener.read)
        resources.callback(loop.remove_reader, listener.socket)
        routes = ForeignRoutes(selection, listener, self._reconciler, self._routes_changed)
        return resources.enter_context(closing(routes))

    def note_link(self, index: int, is_ours: bool) -> bool:
        """It has changed. True if that may matter."""
        if is_ours:
            self.host.note_link(index)
        has_routes = bool(self._redistributed and self._redistributed.note_link(index))
        may_have_source = bool(self._config and set(self._config.sources) - {LOOPBACK})
        return is_ours or index == LOOPBACK_INDEX or has_routes or may_have_source

    def prefixes(
        self, config: Config, selected: Mapping[int, Status], services: Mapping[Prefix, int | None]
    ) -> dict[Prefix, int]:
        """A service has the last word on its prefix: a metric, or None while it is down."""
        links = [link for index in selected if (link := self._links.by_index.get(index))]
        active = [link for link in links if selected[link.index].state != "passive"]
        self.host.catch_up()
        self.peers.follow(active)
        shorter = self.host.leading_to({link.index for link in active})
        self._router.set_foreign_routes(shorter)
        self._fib.set_tunnel_ends(
            tunnels.ends(self._links, active, self.host, self._commands, config)
        )

        announced = dict.fromkeys(filter(prefix.is_routable, self._connected(links)), 0)
        announced.update(config.announce)
        for destination, metric in self._deliverable(config):
            announced.setdefault(destination, metric)
        for destination, own_metric in services.items():
            announced.pop(destination, None)
            if own_metric is not None:
                announced[destination] = own_metric
        if rules := config.export_filter:
            announced = {p: metric for p, metric in announced.items() if filters.permits(rules, p)}
        if len(announced) > MOST_PREFIXES:
            if self._throttle.allows("too many"):
                log.error("there are too many prefixes; announcing only %d", MOST_PREFIXES)
            announced = dict(islice(announced.items(), MOST_PREFIXES))
        return announced

    def _deliverable(self, config: Config) -> Iterator[tuple[Prefix, int]]:
        """Of the routes to redistribute, each with its metric."""
        withheld = {peer for _, peer in self.peers.withheld}
        last, metric = None, None
        for destination, routes in (
            self._redistributed.routes.items() if self._redistributed else ()
        ):
            if routes is not last:
                last, metric = routes, _metric(list(filter(self._works, routes)), config)
            if metric is not None and destination not in withheld:
                yield destination, metric

    def _works(self, route: Route) -> bool:
        """The kernel itself deletes a nexthop object that loses its carrier."""
        links = (self._links.by_index.get(hop.interface) for hop in route.hops)
        return all(hop.interface == UNKNOWN_INTERFACE for hop in route.hops) or any(
            link and (link.is_loopback or _carries_packets(link)) for link in links
        )

    def _connected(self, selected: list[Link]) -> Iterator[Prefix]:
        loopback = self._links.by_index.get(LOOPBACK_INDEX)
        links = [loopback] if loopback and loopback.is_up else []
        for link in (*links, *filter(_carries_packets, selected)):
            for address in link.addresses.values():
                if address.is_global:
                    if is_reached := self._reaches_subnet(link, address):
                        yield address.subnet
                    # If the link is dead, both ends announce its subnet and neither can cross it.
                    is_split = link.index in self.peers.alone and has_two_ends(link, address)
                    if has_peer(address) or is_split or not is_reached:
                        yield prefix.network(address.address, len(address.address) * 8)

    def _reaches_subnet(self, link: Link, address: LinkAddress) -> bool:
        """Network managers set `noprefixroute`, and then add the route themselves."""
        if link.is_loopback:
            return address.has_prefix_route
        is_withheld = (link.index, address.subnet) in self.peers.withheld
        return not is_withheld and self.host.reaches(address.subnet, link.index)

    def sources(self, config: Config) -> dict[int, Address]:
        """By address size. The kernel refuses a route whose source the host does not have."""
        chosen: dict[int, Address] = {}
        for wanted in config.sources:
            for link in self._links.by_index.values():
                for address, _, is_global, is_tentative, *_ in link.addresses.values():
                    fits = address == wanted or (wanted == LOOPBACK and link.is_loopback)
                    if fits and is_global and link.is_up and not is_tentative:
                        chosen.setdefault(len(address), address)
        return chosen

    def has_ipv4_address(self) -> bool:
        addresses = (a for link in self._links.by_index.values() for a in link.addresses.values())
        return any(len(a.address) == 4 and a.is_global for a in addresses)


def _metric(working: list[Route], config: Config) -> int | None:
    """What the kernel ranks behind the daemon's routes is a last resort for the network too."""
    if not working:
        return None
    if all(r.table == config.table and r.metric > config.metric + 1 for r in working):
        return prefix.LAST_RESORT + min(config.redistribute_metric, prefix.LAST_RESORT - 1)
    return config.redistribute_metric


def _carries_packets(link: Link) -> bool:
    return link.has_carrier and not link.bridged


def _to_redistribute(config: Config) -> Selection | None:
    named = {*config.redistribute_protocols, *(_STATIC if config.redistribute_static else ())}
    if not (named or config.redistribute_kernel):
        return None
    keeps = partial(_is_to_announce, config.export_filter, _STATIC - named)
    protocols = None if config.redistribute_kernel else named
    return Selection(config.redistribute_tables, protocols, MOST_PREFIXES, keeps=keeps)


def _is_to_announce(
    rules: tuple[filters.FilterRule, ...],
    excluded: Collection[int],
    destination: Prefix,
    route: Route,
) -> bool:
    return (
        route.protocol not in excluded
        and route.kind in _KINDS
        and not route.is_selective  # it would draw the packets that it is not for as well
        and (not rules or filters.permits(rules, destination))
        and prefix.is_routable(destination)
    )
