"""The daemon's subnets that have room for hosts.

No host there is redirected, since it would cling to a router that is not its gateway. And where
another router announces the same subnet, the two should be on one link.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Final, NamedTuple

from routed.daemon.kernel.interfaces import Status
from routed.daemon.kernel.nft_tables import NftTable
from routed.daemon.kernel.peers import has_two_ends
from routed.daemon.kernel.reconciler import ROUTINE, Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.host import neighbors, reachability
from routed.linux.host.links import Link, Links
from routed.linux.netlink import Netlink
from routed.linux.nft import redirect_rules
from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nftables import NftablesError
from routed.protocol import prefix
from routed.protocol.events import NextHop
from routed.protocol.messages.announcement import MOST_LANS
from routed.protocol.prefix import Address, Prefix
from routed.protocol.router import Router

LOOK_EVERY: Final = 1.0  # while another origin of a subnet is not known to share the link
PATIENCE: Final = 4.0  # for an answer by ARP or neighbour discovery, or for a session


class Clash(NamedTuple):
    """Another router announces a subnet of this one, and is not known to be on that link."""

    interface: str
    router: str
    is_certain: bool

    def __str__(self) -> str:
        where = "is not on" if self.is_certain else "is no neighbour on"
        return f"{self.router} announces it too, but {where} the link of {self.interface}"


class Lans:
    def __init__(
        self, links: Links, router: Router, commands: Netlink, reconciler: Reconciler
    ) -> None:
        self.subnets: dict[Prefix, Link] = {}  # also those without a carrier
        self.passive_addresses: tuple[Address, ...] = ()
        self.clashes: dict[Prefix, Clash] = {}
        self.table = NftTable(
            reconciler, self._write, lambda: None, "hosts may be redirected", ROUTINE
        )
        self._links = links
        self._view = router.view
        self._commands = commands
        self._interfaces: set[int] | None = None  # of the subnets
        self._doubted_since: dict[tuple[Prefix, str], float] = {}
        self._answered_at: dict[NextHop, float] = {}
        self._throttle = Throttle()
        self._rewriting = reconciler.add(self._write_again, ROUTINE)
        self._looking = reconciler.add(self._look)

    def follow(self, selected: Mapping[int, Status]) -> None:
        links = (link for index in selected if (link := self._links.by_index.get(index)))
        found = [
            (link, a)
            for link in links
            for a in link.addresses.values()
            if a.is_global and a.subnet[-1] < 8 * len(a.address) and not has_two_ends(link, a)
        ]
        self.subnets = {a.subnet: link for link, a in found}
        passive = (a.address for link, a in found if selected[link.index].state == "passive")
        self.passive_addresses = tuple(passive)[:MOST_LANS]
        if (interfaces := {link.index for link, _ in found}) != self._interfaces:
            self._interfaces = interfaces
            self.table.write(self._write)
        self.look_soon()

    def _write_again(self) -> None:
        if self._interfaces:
            self.table.write(self._write)

    def _write(self) -> None:
        wanted = self._interfaces or set()
        try:
            with closing(NftSocket()) as nftables:
                if redirect_rules.suppressed(nftables) != wanted:
                    nftables.commit(redirect_rules.suppress_on(wanted))
        except NftablesError:
            if wanted:
                raise

    def close(self, leave_in_place: bool) -> None:
        if self._interfaces and not leave_in_place:
            self._interfaces = set()
            with suppress(OSError):
                self._write()

    def look_soon(self) -> None:
        if self.subnets:
            self._looking.request(LOOK_EVERY, after_repair=True)

    def _strangers(self) -> Iterator[tuple[Prefix, str, list[NextHop] | None]]:
        """Other origins that are no neighbours there, with the addresses to ask for, if known.

        One with a metric is taken for a standby that was set up on purpose.
        """
        known = {(a.router, a.interface.index) for a in self._view.adjacencies().values()}
        for subnet, link in self.subnets.items():
            origins = self._view.other_origins(subnet) if link.has_carrier else {}
            for router, metric in origins.items():
                if not metric and (router, link.index) not in known:
                    theirs = [
                        a for a in self._view.lan_addresses(router) if prefix.contains(subnet, a)
                    ]
                    asked = [NextHop(link.index, a) for a in theirs if not link.has_address(a)]
                    yield subnet, router, asked if theirs else None

    def _look(self) -> None:
        now, strangers = time.monotonic(), list(self._strangers())
        hops = {hop for _, _, asked in strangers for hop in asked or ()}
        answered_at = {
            h: t for h, t in self._answered_at.items() if h in hops and now < t + ROUTINE
        }
        if unheard := hops - answered_at.keys():
            answered_at |= dict.fromkeys(reachability.ask(self._commands, unheard), now)
        self._answered_at = answered_at
        before, self._doubted_since, clashes = self._doubted_since, {}, {}
        for subnet, router, asked in strangers:
            if answered_at.keys().isdisjoint(asked or ()):
                since = self._doubted_since[subnet, router] = before.get((subnet, router), now)
                if now >= since + PATIENCE:
                    clashes[subnet] = Clash(self.subnets[subnet].name, router, asked is not None)
        for subnet in clashes.keys() - self.clashes.keys():
            if self._throttle.allows("clash"):
                log.warning("%s: %s", prefix.show(subnet), clashes[subnet])
        self.clashes = clashes
        # Nothing tells when another router begins to announce a subnet.
        if self.subnets:
            is_open = len(clashes) < len({subnet for subnet, _ in self._doubted_since})
            self._looking.request(LOOK_EVERY if is_open else PATIENCE, after_repair=True)

    def hosts(self) -> dict[Prefix, list[Address]]:
        """By subnet, those that the kernel has heard of and that are no routers."""
        routers = {a for neighbor in self._view.neighbors() for a in neighbor.details.addresses}
        for subnet in self.subnets:
            routers.update(*map(self._view.lan_addresses, self._view.other_origins(subnet)))
        heard = [host for host in neighbors.hosts(self._commands) if host.gateway not in routers]
        return {
            subnet: [a for index, a in heard if index == link.index and prefix.contains(subnet, a)]
            for subnet, link in self.subnets.items()
        }
