"""The daemon's own protocol core, many times over, joined by simulated links."""

from collections.abc import Callable, Iterable, Mapping
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any, Final

from routed.algorithms import steiner
from routed.checking import group_oracle, oracle
from routed.checking.checker import Checker
from routed.checking.forwarding import Forwarding
from routed.checking.label_switching import Swap, label_hop, label_of
from routed.protocol import labels
from routed.protocol.adjacency.interface import Interface
from routed.protocol.corruption import Corruption
from routed.protocol.events import (
    BypassChanged,
    Hops,
    NeighborDown,
    NextHop,
    Outgoing,
    Output,
    Source,
)
from routed.protocol.inheritance import Inheritance
from routed.protocol.labels import Probe
from routed.protocol.limits import Limits
from routed.protocol.messages import wire
from routed.protocol.prefix import Address, Prefix
from routed.protocol.router import Router
from routed.protocol.routing.engine import Engine
from routed.protocol.timing import NEVER
from routed.sim.medium import Medium as Medium
from routed.topology.model import Hop, Link, Routes, Topology, loopbacks

_LINK_LOCAL: Final = b"\xfe\x80" + bytes(8)  # followed by the hardware address
_GROUPS: Final = wire.GROUP_IPV6, wire.GROUP_IPV4
_SUBNET: Final = bytes([100, 0, 0, 0, 8])  # of each link without IPv6


def _ipv4(link_local: Address) -> Address:
    return _SUBNET[:1] + link_local[-3:]


class Network:
    def __init__(
        self,
        topology: Topology,
        engine: Engine,
        seed: int = 0,
        medium: Medium | None = None,
        hello_interval: float = 1.0,
        announced: Mapping[str, Mapping[Prefix, int]] | None = None,
    ) -> None:
        """Routers announce their loopbacks, unless `announced` says which announce what."""
        self.topology = topology
        self.engine = engine
        self.medium = medium or Medium()
        self.hello_interval = hello_interval
        self.random = Random(seed)
        self.limits = Limits()
        self.without_ipv6: set[int] = set()  # links
        # By the size of a family's addresses: the (link, sender) whose labelled frames vanish.
        self.stopping_labels: dict[int, set[tuple[int, str]]] = {4: set(), 16: set()}
        self.keys: dict[str, tuple[bytes, ...]] = {}  # by router
        self.members: dict[Address, set[str]] = {}
        self.pins: dict[str, list[str]] = {}  # the routers that share their links, to their pins
        self.now = 0.0
        self.routers: dict[str, Router] = {}  # those running
        self.forwarding = Forwarding(topology.routers)
        self.checker = Checker(self.forwarding)
        self.loops = self.checker.loops
        self.last_change = 0.0
        self.observers: list[Callable[[str, Output], None]] = []

        if announced is None:
            announced = {r: dict.fromkeys(loopbacks(i), 0) for i, r in enumerate(topology.routers)}
        self.announced = {router: dict(prefixes) for router, prefixes in announced.items()}
        # Paths lead only through routers that announce their links.
        self.without_bypass = set(topology.routers) - self.announced.keys()
        self._costs: dict[tuple[int, str], int] = {}
        self._links_of: dict[str, list[int]] = {router: [] for router in topology.routers}
        for index, link in enumerate(topology.links):
            for end in link.ends:
                self._costs[index, end] = link.cost
                self._links_of[end].append(index)
        self._addresses: dict[str, Address] = {
            router: _LINK_LOCAL + (position + 1).to_bytes(6)
            for position, router in enumerate(topology.routers)
        }
        self._owners = {address: router for router, address in self._addresses.items()}
        self._owners |= {_ipv4(address): router for address, router in self._owners.items()}
        self._remembered: dict[str, dict[Source, float]] = {}  # in each router's kernel
        self._known_hops: dict[Hops, frozenset[Hop]] = {}
        self._leaving: set[str] = set()
        self._arrived_probes: dict[str, set[int]] = {router: set() for router in topology.routers}
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._wake_at: dict[str, float] = {}

    def at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._agenda, (time, next(self._order), action, arguments))

    def run(self, duration: float) -> None:
        end = self.now + duration
        while self._agenda and self._agenda[0][0] <= end:
            time, _, action, arguments = heappop(self._agenda)
            self.now = max(self.now, time)
            action(*arguments)
        self.now = end

    def settle(self, limit: float = 120.0, quiet: float | None = None) -> bool:
        """Run until all routes are true and nothing has changed for `quiet` seconds."""
        quiet = self.hello_interval if quiet is None else quiet
        give_up_at = self.now + limit
        judged = None  # the last change as of which the routes were found wrong
        while self.now < give_up_at:
            self.run(quiet)
            if self.now - self.last_change >= quiet and judged != self.last_change:
                if not all(router.is_settled() for router in self.routers.values()):
                    continue
                if not self._leaving and not self.mismatches():
                    return True
                judged = None if self._leaving else self.last_change
        return False

    def working_links(self) -> list[tuple[int, Link]]:
        broken = self.forwarding.no_carrier | {link for link, _ in self.forwarding.blocked}
        return [
            (index, Link((a, b), max(self._costs[index, a], self._costs[index, b])))
            for index, link in enumerate(self.topology.links)
            if index not in broken
            for position, a in enumerate(link.ends)
            for b in link.ends[position + 1 :]
        ]

    def staying(self) -> list[str]:
        """The routers that run, and have not been told to stop."""
        return [name for name in self.routers if name not in self._leaving]

    def true_routes(self, among: Iterable[str] | None = None) -> dict[str, Routes]:
        running = {r: self.announced.get(r, {}) for r in (self.routers if among is None else among)}
        links = self.working_links()
        with_ipv6 = [link for link in links if link[0] not in self.without_ipv6]
        return oracle.true_routes_by_family(running, links, with_ipv6)

    def mismatches(self) -> list[str]:
        wrong = list(oracle.mismatches(self.forwarding.routes, self.true_routes()))
        if trees := self.group_trees():
            wrong += group_oracle.mismatches(self.graph(), self.members, trees)
        return wrong

    def graph(self) -> group_oracle.Network:
        return oracle.graph(self.routers, self.working_links())

    def group_trees(self) -> dict[Address, dict[str, Hop | None]]:
        trees: dict[Address, dict[str, Hop | None]] = {group: {} for group in self.members}
        for name, router in self.routers.items():
            for group in router.view.groups:
                status, parent, *_ = router.view.group(group)
                if status == steiner.ON:
                    hop = Hop(parent.interface.index, parent.router) if parent else None
                    trees.setdefault(group, {})[name] = hop
        return trees

    def group_weight(self) -> int | None:
        trees = self.group_trees().values()
        return sum(group_oracle.weight(self.graph(), tree) for tree in trees) if trees else None

    def join(self, name: str, group: Address) -> None:
        self.members.setdefault(group, set()).add(name)
        self._tell_groups(name)

    def leave(self, name: str, group: Address) -> None:
        self.members.get(group, set()).discard(name)
        self._tell_groups(name)

    def _tell_groups(self, name: str) -> None:
        if name in self.routers:
            self.routers[name].set_groups(g for g, names in self.members.items() if name in names)
            self.poll(name)

    def start_all(self, names: Iterable[str] | None = None) -> None:
        for name in self.topology.routers if names is None else names:
            self.start(name)

    def start(self, name: str) -> None:
        if name in self.routers:
            return
        self.routers[name] = router = Router(
            name,
            self.engine,
            self.random,
            self.now,
            self.hello_interval,
            self._inheritance(name),
            self.limits,
            self._remembered.get(name),
        )
        for link in self._links_of[name]:
            if link not in self.forwarding.no_carrier:
                router.set_interface(self._interface(name, link), self.now)
        router.set_pins(self.pins.get(name, ()), shares_links=name in self.pins)
        if name in self.announced:
            self.announce(name, self.announced[name])
        self._tell_groups(name)

    def _inheritance(self, name: str) -> Inheritance | None:
        routes, backups = (
            {prefix: tuple(map(self._next_hop, hops)) for prefix, hops in table[name].items()}
            for table in (self.forwarding.routes, self.forwarding.backups)
        )
        guards = set(self.forwarding.guards[name])
        return Inheritance(routes, guards, backups) if routes or guards else None

    def _next_hop(self, hop: Hop) -> NextHop:
        label = label_of(hop)
        gateway = labels.gateway(label, 16) if label else self._address(hop.router, hop.link)
        return NextHop(hop.link, gateway)

    def _address(self, name: str, link: int) -> Address:
        return _ipv4(self._addresses[name]) if link in self.without_ipv6 else self._addresses[name]

    def _hop(self, link: int, gateway: Address) -> Hop:
        label = labels.of_gateway(gateway)
        return Hop(link, self._owners[gateway]) if label is None else label_hop(link, label)

    def crash(self, name: str) -> None:
        """Kill the daemon. Its links stay up, and its kernel forwards with the routes it had."""
        self.routers.pop(name, None)
        self._leaving.discard(name)
        # These belong to the process.
        self.checker.set_label_rules(name, {}, self.now)
        self.checker.set_filter(name, (), self.now)

    def wipe(self, name: str) -> None:
        routes, guards = self.forwarding.routes[name], self.forwarding.guards[name]
        lost = sorted(routes.keys() | guards)
        routes.clear()
        guards.clear()
        self._remembered.pop(name, None)
        self.forwarding.backups[name].clear()
        for prefix in lost:
            self.checker.route_changed(name, prefix, self.now)

    def pause(self, name: str, seconds: float) -> None:
        """Stop the daemon gracefully."""
        if name in self.routers:
            self._leaving.add(name)
            self.routers[name].pause(seconds, self.now)
            self.poll(name)

    def stop(self, name: str) -> None:
        if name in self.routers:
            self._leaving.add(name)
            self.routers[name].leave(self.now)
            self.poll(name)

    def announce(self, name: str, prefixes: Mapping[Prefix, int]) -> None:
        self.announced[name] = dict(prefixes)
        if name in self.routers:
            self.routers[name].announce(prefixes)
            self.poll(name)

    def cut(self, link: int, noticed_by: Iterable[str] | None = None) -> None:
        """Take the carrier away. Each end, or each of those given, notices after its own delay."""
        self.forwarding.no_carrier.add(link)
        self.checker.links_changed(self.now, self.topology.links[link].ends)
        for end in noticed_by or self.topology.links[link].ends:
            self.at(self.now + self._delay(), self._drop_interface, end, link)

    def block(self, link: int, senders: Iterable[str] | None = None) -> None:
        """Lose all that the given ends send, by default all ends, with the carrier still up."""
        self.forwarding.blocked.update((link, s) for s in senders or self.topology.links[link].ends)

    def heal(self, link: int) -> None:
        ends = self.topology.links[link].ends
        was_blocked = any((link, end) in self.forwarding.blocked for end in ends)
        if link not in self.forwarding.no_carrier and not was_blocked:
            return
        self.forwarding.no_carrier.discard(link)
        self.forwarding.blocked.difference_update((link, end) for end in ends)
        self.checker.links_changed(self.now, ends)
        for end in ends:
            self.at(self.now + self._delay(), self._offer_interface, end, link)

    def set_cost(self, link: int, cost: int, ends: Iterable[str] | None = None) -> None:
        for end in ends or self.topology.links[link].ends:
            self._costs[link, end] = cost
            self.at(self.now + self._delay(), self._offer_interface, end, link)

    def set_ipv6(self, link: int, is_on: bool) -> None:
        (self.without_ipv6.discard if is_on else self.without_ipv6.add)(link)
        for end in self.topology.links[link].ends:
            self.at(self.now + self._delay(), self._offer_interface, end, link)

    def set_keys(self, name: str, keys: Iterable[bytes]) -> None:
        self.keys[name] = tuple(keys)
        for link in self._links_of[name]:
            self._offer_interface(name, link)

    def corrupt(self, name: str, corruption: Corruption) -> None:
        if name not in self.routers:
            raise ValueError("it is not running")
        self.routers[name].corrupt(corruption, self.now)
        self.poll(name)

    def _interface(self, name: str, link: int) -> Interface:
        address, has_ipv6 = self._address(name, link), link not in self.without_ipv6
        return Interface(
            link,
            f"link{link}",
            self._costs[link, name],
            self.hello_interval,
            link_local=address if has_ipv6 else None,
            ipv4=() if has_ipv6 else (address,),
            subnets=() if has_ipv6 else (_SUBNET,),
            keys=self.keys.get(name, ()),
            hardware_address=self.hardware_address(name),
            bypass=labels.OFF if name in self.without_bypass else labels.CARRIES,
        )

    def hardware_address(self, name: str) -> bytes:
        return self._addresses[name][-6:]

    def _drop_interface(self, name: str, link: int) -> None:
        if name in self.routers:
            self.routers[name].remove_interface(link, "carrier lost", self.now)
            self.poll(name)
            self._offer_interface(name, link)

    def _offer_interface(self, name: str, link: int) -> None:
        if name in self.routers and link not in self.forwarding.no_carrier:
            self.routers[name].set_interface(self._interface(name, link), self.now)
            self.poll(name)

    def _delay(self) -> float:
        return self.random.uniform(self.medium.min_delay, self.medium.max_delay)

    def poll(self, name: str) -> None:
        router = self.routers[name]
        output = router.poll(self.now)
        self._write_kernel(name, router, output)
        # Bypasses, and the sessions on them, are seen to after the routes have settled.
        for event in output.events:
            if type(event) not in (BypassChanged, NeighborDown):
                self.last_change = self.now
                break
        for observer in self.observers:
            observer(name, output)
        if probes := output.probes:
            for probe in probes.to_send:
                self.send_probe(name, probe)
            probes.take_arrivals(self._arrived_probes[name], self.now)
        for outgoing in output.datagrams:
            self._transmit(name, outgoing)
        if name in self._leaving and (router.has_left(self.now) or router.has_paused()):
            self.crash(name)
        elif (deadline := router.deadline()) < self._wake_at.get(name, NEVER):
            self._wake_at[name] = deadline
            self.at(deadline, self._wake, name, deadline)

    def _wake(self, name: str, deadline: float) -> None:
        if self._wake_at.get(name) == deadline:
            del self._wake_at[name]
            if name in self.routers:
                self.poll(name)

    def _write_kernel(self, name: str, router: Router, output: Output) -> None:
        forwarding = self.forwarding
        if output.labels:
            rules = {
                Swap(*frame): None if onward is None else Swap(onward, frame.label - 1)
                for frame, onward in output.labels.incoming.items()
            }
            self.checker.set_label_rules(name, rules, self.now)
        if output.transit_filter:
            blocked, self._remembered[name] = output.transit_filter
            senders = ((link, self._owners.get(_LINK_LOCAL + address)) for link, address in blocked)
            self.checker.set_filter(name, senders, self.now)
        changed = {*output.routes, *output.guards}
        own = router.view.own_prefixes
        if own is not None and own.keys() != forwarding.local[name]:
            changed |= own.keys() ^ forwarding.local[name]
            forwarding.local[name] = set(own)
        for prefix, present in output.guards.items():
            forwarding.set_guard(name, prefix, present)
        routes, backups = output.routes, output.backups
        if not (changed or backups):
            return
        for prefix in routes | backups:
            route, backup = (
                forwarding.routes[name].get(prefix),
                forwarding.backups[name].get(prefix),
            )
            route = self._via(routes[prefix]) if prefix in routes else route
            backup = self._via(backups[prefix]) if prefix in backups else backup
            forwarding.set_route(name, prefix, route, backup)
        for prefix in sorted(changed):
            self.last_change = self.now
            self.checker.route_changed(name, prefix, self.now)
        for prefix in sorted(output.backups.keys() - changed):
            self.checker.backup_changed(name, prefix, self.now)

    def _via(self, hops: Hops | None) -> frozenset[Hop] | None:
        if hops is not None and hops not in self._known_hops:
            self._known_hops[hops] = frozenset([self._hop(*hop) for hop in hops])
        return None if hops is None else self._known_hops[hops]

    def _transmit(self, sender: str, outgoing: Outgoing) -> None:
        link, address, data = outgoing
        if link in self.forwarding.no_carrier or (link, sender) in self.forwarding.blocked:
            return
        source = self._address(sender, link)
        if len(source) != len(address):  # the sender has yet to notice that the family is gone
            return
        sent_at = self.now + self.medium.propagation.get(link, 0)
        for end in self.topology.links[link].ends:
            if end != sender and (address in _GROUPS or self._owners.get(address) == end):
                for _ in range(1 + (self.random.random() < self.medium.duplication)):
                    if self.random.random() >= self.medium.loss:
                        self.at(sent_at + self._delay(), self.deliver, end, link, source, data)

    def send_probe(self, name: str, probe: Probe) -> None:
        forwarding, (link, label, size, number) = self.forwarding, probe
        blocked = forwarding.blocked | self.stopping_labels[size]
        if not labels.is_of_a_link(label):
            ends = forwarding.labels.exits(
                [name], Swap(link, label), forwarding.no_carrier, blocked
            )
        elif link in forwarding.no_carrier or (link, name) in blocked:
            return
        else:
            ends = (end for end in self.topology.links[link].ends if end != name)
        for end in ends:
            self._arrived_probes[end].add(number)

    def deliver(self, name: str, link: int, source: Address, data: bytes) -> None:
        if name in self.routers and link not in self.forwarding.no_carrier:
            self.routers[name].receive(link, source, data, self.now)
            self.poll(name)
