"""Follows every kernel table of a lab from outside, and checks each change for loops.

One socket receives the events of all namespaces. The kernel queues an event before the write that
caused it returns, so the order in the socket is an order in which they really happened.
nftables rules come on a second socket, which is emptied before each route event is stored: a change
of rule is then never seen later than the routes that depend on it.
"""

import errno
import os
import select
import socket
import struct
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Final

from pyroute2.netlink import NETLINK_LISTEN_ALL_NSID, NLM_F_APPEND, SOL_NETLINK, rtnl
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_UP

from routed.checking.checker import Checker
from routed.checking.forwarding import Forwarding
from routed.checking.label_switching import label_hop
from routed.daemon.configuration.settings import MAIN_TABLE
from routed.lab.network import realtime, survey
from routed.lab.network.fabric import Fabric
from routed.lab.network.rule_monitor import KernelRules
from routed.linux import netlink
from routed.linux.netlink import Message, Netlink
from routed.linux.nft import nftables
from routed.linux.routing import route_messages
from routed.linux.routing.route_messages import GUARD_METRIC, PROTOCOL, Route
from routed.protocol import labels
from routed.protocol.events import Hops
from routed.protocol.prefix import Prefix, is_ipv4
from routed.topology.model import Hop, Routes

_GROUPS: Final = (
    rtnl.RTMGRP_LINK
    | rtnl.RTMGRP_IPV4_ROUTE
    | rtnl.RTMGRP_IPV6_ROUTE
    | rtnl.RTMGRP_IPV4_IFADDR
    | rtnl.RTMGRP_IPV6_IFADDR
)
_BUFFER: Final = 256 << 20
_LINK_HEADER: Final = struct.Struct("=xxxxiI")  # index, flags


class RouteMonitor:
    def __init__(self, fabric: Fabric, protocols: Collection[int] = (PROTOCOL,)) -> None:
        self.forwarding = Forwarding(fabric.topology.routers)
        self.forwarding.blocked = fabric.blocked
        self.heard_at = time.monotonic()
        self.checker = Checker(self.forwarding, self.heard_at)
        self.gaps = 0  # times that the kernel dropped events, leaving some changes unchecked
        self.changes_to_routers = Counter[
            str
        ]()  # of each one's routes to the others' IPv4 loopbacks
        self._loopbacks = {host.loopbacks[0] for host in fabric.hosts.values()}
        self._last_written: dict[tuple[str, Prefix], tuple[int, frozenset[Hop] | None]] = {}
        self._fabric = fabric
        self._protocols = protocols
        self._layers: dict[tuple[str, Prefix], dict[int, frozenset[Hop]]] = {}  # by metric
        self.ends_without_carrier: set[tuple[int, str]] = set()
        self._set_down: dict[str, set[int]] = {}
        self._inbox: deque[tuple[float, int, bytes] | Callable[[], None] | None] = deque()
        for name, host in fabric.hosts.items():
            subnets = *fabric.host_subnets.get(name, ()), *fabric.subnets(host.ports)
            self.forwarding.local[name].update(host.loopbacks, subnets)

        self._rules = {name: KernelRules() for name in fabric.hosts}
        self._filters: dict[str, set[tuple[int, str | None]]] = {}  # that have just changed
        self._socket = self._subscribe(_GROUPS, socket.NETLINK_ROUTE)
        try:
            self._rule_socket = self._subscribe(nftables.EVENT_GROUP, nftables.NETLINK_NETFILTER)
        except OSError:  # a kernel without nftables, which has no such events either
            self._rule_socket = self._subscribe(0, socket.NETLINK_ROUTE)
        self._closing = os.eventfd(0)
        self._thread = threading.Thread(target=self._listen, name="monitor", daemon=True)
        self._thread.start()

    def _subscribe(self, groups: int, family: int) -> socket.socket:
        with self._fabric.hub.entered():
            events = Netlink(groups, family).socket
        events.setsockopt(SOL_NETLINK, NETLINK_LISTEN_ALL_NSID, 1)
        realtime.enlarge_buffers(events, _BUFFER)
        return events

    def close(self) -> None:
        if self._socket.fileno() < 0:  # a benchmark may have closed it early
            return
        os.eventfd_write(self._closing, 1)
        self._thread.join()
        os.close(self._closing)
        self._socket.close()
        self._rule_socket.close()

    def _listen(self) -> None:
        """Only stamps and stores, to leave the processor to the daemons while they converge."""
        waiting = select.poll()
        for source in (self._socket, self._rule_socket, self._closing):
            waiting.register(source, select.POLLIN)
        has_new_rules = False
        while True:
            try:
                event = _receive(self._socket)
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self._inbox.append(None)
                continue
            now = time.monotonic()
            if has_new_rules and not event:
                has_new_rules = False
                self._inbox.append(partial(self._lift_filters, now))
            has_new_rules |= self._store_rule_events(now)
            if event:
                self.heard_at = now
                self._inbox.append((now, *event))
            elif not has_new_rules and self._closing in dict(waiting.poll()):
                return

    def _store_rule_events(self, now: float) -> bool:
        """True if there was any."""
        has_stored = False
        try:
            while event := _receive(self._rule_socket):
                self._inbox.append(partial(self._apply_rules, now, *event))
                has_stored = True
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            self.gaps += 1
            self.forget_rules(*self._rules)  # until the daemons write them again
        return has_stored

    def _apply_rules(self, when: float, position: int, data: bytes) -> None:
        if 0 <= position < len(routers := self._fabric.topology.routers):
            rules = self._rules[routers[position]]
            for message in netlink.split(data):
                rules.apply(message)
            self._project_rules(routers[position], when)

    def _project_rules(self, router: str, when: float) -> None:
        rules, link_of = self._rules[router], self._fabric.link_of
        self.checker.set_label_rules(router, rules.labels(link_of), when)
        self._filters[router] = senders = {
            (link_of.get(index, -1), self._fabric.owner(address) if address else None)
            for index, address in rules.filtered()
        }
        self.checker.set_filter(
            router, senders.union(self.forwarding.filtered.get(router, ())), when
        )

    def _lift_filters(self, when: float) -> None:
        """Only after the routes that made this safe. Their events come by another socket."""
        for router, senders in self._filters.items():
            self.checker.set_filter(router, senders, when)
        self._filters.clear()

    def forget_rules(self, *routers: str) -> None:
        """When a daemon ends, the kernel removes its rules without an event."""
        now = time.monotonic()

        def forget() -> None:
            for router in routers:
                self._rules[router].clear()
                self._project_rules(router, now)
                self.checker.set_filter(router, self._filters.pop(router), now)

        self._inbox.append(forget)

    def expect(self, truth: Callable[[], Mapping[str, Routes]]) -> float:
        """Mark the moment from which other routes are true. They are worked out later."""
        now = time.monotonic()
        self._inbox.append(lambda: self.checker.expect(truth(), now))
        return now

    def links_without_carrier(self) -> set[int]:
        """At any end, be it by the lab's doing or by a user's."""
        return self._fabric.cut_links | {link for link, _ in self.ends_without_carrier}

    def catch_up_while_quiet(self, since: float | None = None) -> bool:
        """False if a new event ended it. Checking holds the interpreter, and would delay stamps."""
        heard_at = since or self.heard_at
        self.catch_up(lambda: self.heard_at == heard_at)
        return self.heard_at == heard_at

    def catch_up(self, may_go_on: Callable[[], bool] = lambda: True) -> None:
        routers, lost_some = self._fabric.topology.routers, False
        while self._inbox and (lost_some or may_go_on()):
            if (event := self._inbox.popleft()) is None:
                self.gaps += 1
                lost_some = True
            elif callable(event):
                event()
            elif not lost_some and 0 <= event[1] < len(routers):
                for message in netlink.split(event[2]):
                    self._apply(event[0], routers[event[1]], message)
        if lost_some:
            self._start_over()

    def _apply(self, when: float, router: str, message: Message) -> None:
        if message.kind == rtnl.RTM_NEWLINK:
            self._apply_link(when, router, *_LINK_HEADER.unpack_from(message.body))
        elif message.kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
            self._apply_address(when, router, message)
        elif message.kind in (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE):
            prefix, route = route_messages.parse(message.body)
            if not self._counts(route):
                return
            layers = self._layers.setdefault((router, prefix), {})
            hops = self._hops(route.hops)
            if message.kind == rtnl.RTM_NEWROUTE:
                is_behind = message.flags & NLM_F_APPEND and is_ipv4(prefix)
                layers[route.metric] = hops | layers.get(route.metric, hops) if is_behind else hops
            elif remaining := layers.pop(route.metric, hops) - hops:
                layers[route.metric] = remaining
            tables = self.forwarding.routes[router], self.forwarding.backups[router]
            best, backup = (table.get(prefix) for table in tables)
            self._project(router, prefix)
            if best == tables[0].get(prefix) and backup != tables[1].get(prefix):
                self.checker.backup_changed(router, prefix, when)
            else:
                self.checker.route_changed(router, prefix, when)
            if prefix in self._loopbacks:
                self._count_change(router, prefix, route.metric)

    def _count_change(self, router: str, prefix: Prefix, metric: int) -> None:
        """A backup that takes a route's place is not the daemon's doing, and does not count."""
        layers, key = self._layers[router, prefix], (router, prefix)
        own_metric, last = self._last_written.get(key, (GUARD_METRIC, None))
        if metric <= own_metric and metric != GUARD_METRIC:
            self.changes_to_routers[router] += layers.get(metric) != last
            self._last_written[key] = metric, layers.get(metric)

    def _apply_address(self, when: float, router: str, message: Message) -> None:
        """A router keeps the packets for its own subnets, whatever shorter route it has."""
        if own := survey.global_subnet(message.body):
            local = self.forwarding.local[router]
            (local.add if message.kind == rtnl.RTM_NEWADDR else local.discard)(own)
            self.checker.local_changed(router, own, when)

    def _hops(self, next_hops: Hops) -> frozenset[Hop]:
        labelled = {h: n for h in next_hops if (n := labels.of_gateway(h.gateway)) is not None}
        if not labelled:
            return self._fabric.hops(next_hops)
        return self._fabric.hops(tuple(hop for hop in next_hops if hop not in labelled)).union(
            label_hop(self._fabric.link_of.get(hop.interface, -1), label)
            for hop, label in labelled.items()
        )

    def _counts(self, route: Route) -> bool:
        return route.table == MAIN_TABLE and route.protocol in self._protocols

    def _apply_link(self, when: float, router: str, index: int, flags: int) -> None:
        link = self._fabric.link_of.get(index)
        port = self._fabric.hosts[router].ports.get(-1 if link is None else link)
        if link is None or port is None or port.index != index:  # not one of the lab's own
            return
        no_carrier, has_carrier = self.forwarding.no_carrier, bool(flags & IFF_LOWER_UP)
        local = self.forwarding.local[router]
        (local.update if has_carrier else local.difference_update)(self._fabric.subnets([link]))
        (self.ends_without_carrier.discard if has_carrier else self.ends_without_carrier.add)(
            (link, router)
        )
        set_down = self._set_down.setdefault(router, set())
        if flags & IFF_UP:
            set_down.discard(link)
        elif link not in set_down:
            set_down.add(link)
            self._drop_ipv4_routes(router, set_down)
        if has_carrier == (link in no_carrier):
            no_carrier ^= {link}
        self.checker.links_changed(when, self._fabric.topology.links[link].ends)

    def _drop_ipv4_routes(self, router: str, links: set[int]) -> None:
        """As the kernel does, without an event, when an interface is set down."""
        for prefix in filter(is_ipv4, list(self.forwarding.routes[router])):
            layers = self._layers[router, prefix]
            for rank, (metric, hops) in enumerate(sorted(layers.items())):
                alive = frozenset(hop for hop in hops if hop.link not in links)
                if hops and not alive:
                    del layers[metric]
                elif rank:  # each next hop of a backup is a route of its own
                    layers[metric] = alive
            self._project(router, prefix)

    def _project(self, router: str, prefix: Prefix) -> None:
        layers = self._layers[router, prefix]
        ranked = [layers[metric] for metric in sorted(layers) if metric != GUARD_METRIC]
        self.forwarding.set_guard(router, prefix, GUARD_METRIC in layers)
        self.forwarding.set_route(router, prefix, *ranked[:2])

    def _start_over(self) -> None:
        for layers in self._layers.values():
            layers.clear()
        for name in self._fabric.hosts:
            for prefix, route in self._dump(name):
                layers = self._layers.setdefault((name, prefix), {})
                layers[route.metric] = self._hops(route.hops).union(layers.get(route.metric, ()))
        for name, prefix in self._layers:
            self._project(name, prefix)
        self.forwarding.no_carrier = set(self._fabric.cut_links)
        self.checker.changed_at = self.heard_at
        self.checker.links_changed(self.heard_at, self._fabric.hosts)

    def _dump(self, router: str) -> list[tuple[Prefix, Route]]:
        routes = route_messages.dump(self._fabric.hosts[router].commands, protocol=None)
        return [(prefix, route) for prefix, route in routes if self._counts(route)]

    def read_table(self, router: str) -> Routes:
        """The preferred route to each prefix, straight from the kernel."""
        worst_first = sorted(self._dump(router), key=lambda entry: -entry[1].metric)
        return {p: self._hops(r.hops) for p, r in worst_first if r.metric != GUARD_METRIC}


def _receive(events: socket.socket) -> tuple[int, bytes] | None:
    """The number of the namespace, or -1 for the hub's own, and the messages."""
    try:
        data, extras, _, _ = events.recvmsg(netlink.READ_SIZE, 64, socket.MSG_DONTWAIT)
    except BlockingIOError:
        return None
    return struct.unpack("i", extras[0][2])[0] if extras else -1, data
