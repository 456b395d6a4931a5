"""What may be read of a router from outside the core. Nothing here changes its routing."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from routed.algorithms.state import NOWHERE
from routed.algorithms.steiner import OFF
from routed.protocol import link_map
from routed.protocol.adjacency.history import NeighborRecord
from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.neighbor import Connecting, Neighbor, Refused
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.port import RefusedSender
from routed.protocol.events import (
    BypassChanged,
    Event,
    GroupRuleFired,
    Hops,
    LinkDetails,
    NextHop,
    PinChanged,
    RuleFired,
)
from routed.protocol.labels import LabelTable
from routed.protocol.multicast.groups import Groups
from routed.protocol.multicast.view import MulticastView
from routed.protocol.origin import Origin
from routed.protocol.pins import Pin, Pins
from routed.protocol.prefix import Address, Prefix
from routed.protocol.protection import detours
from routed.protocol.protection.bypasses import Bypasses
from routed.protocol.routing import tree_names
from routed.protocol.routing.forest import CONFLICT_AUDITS, Forest
from routed.protocol.routing.table import Table


class Adjacency(NamedTuple):
    """A neighbour that is up, and the interface on which it is."""

    router: str
    interface: Interface


class NeighborView(NamedTuple):
    router: str
    interface: Interface
    address: Address | None
    state: str  # up, connecting or refused
    cost: int
    since: float
    heard_at: float
    hold: float
    problem: str | None
    next_hops: tuple[NextHop | None, NextHop | None]  # for IPv4 and IPv6
    details: LinkDetails


class TreeView(NamedTuple):
    status: int
    distance: int
    parent: Adjacency | None = None
    prefixes: int | None = None  # how many the destination announces, once that is known


class GroupView(NamedTuple):
    status: int
    parent: Adjacency | None
    children: list[str]
    members: list[str]


def _describe(neighbor: Neighbor) -> NeighborView:
    link, refusal, engine = neighbor.link, None, None
    problem = neighbor.problem if isinstance(neighbor, Connecting) else None
    if isinstance(neighbor, Refused):
        refusal, engine, problem = neighbor.refusal, neighbor.engine, neighbor.refusal.reason
    remarks = () if refusal else tuple(link.remarks(neighbor.is_up))
    return NeighborView(
        link.router,
        link.interface,
        link.address,
        neighbor.state,
        link.cost,
        neighbor.since,
        neighbor.heard_at,
        link.timing.hold,
        problem,
        (link.via_ipv4, link.via_ipv6),
        LinkDetails(refusal, engine, link.addresses, link.quality, remarks),
    )


class RouterView:
    def __init__(
        self,
        neighbors: Neighbors,
        forest: Forest,
        table: Table,
        origin: Origin,
        groups: Groups,
        pins: Pins,
        bypasses: Bypasses,
    ) -> None:
        self.router_id = forest.own_id
        self._neighbors = neighbors
        self._ports = neighbors.ports
        self._sessions = neighbors.sessions
        self._table = table
        self._origin = origin
        self._forest = forest
        self._groups = groups
        self.multicast = MulticastView(groups, neighbors.sessions)
        self._pins = pins
        self._bypasses = bypasses

    def interface(self, index: int) -> Interface | None:
        """None unless the protocol runs on it."""
        port = self._ports.get(index)
        return port.interface if port else None

    def neighbors(self) -> list[NeighborView]:
        return list(map(_describe, self._neighbors))

    def history(self, now: float) -> list[NeighborRecord]:
        """The neighbours that are up, and those that were."""
        return self._neighbors.history.records(now)

    def forget_lost_neighbors(self, name: str) -> list[NeighborRecord]:
        return self._neighbors.history.forget(name)

    def link_costs(self) -> dict[tuple[str, str], int]:
        """Of the links that work, by interface and neighbour."""
        links = (session.link for session in self._sessions.values())
        return {(x.interface.name, x.router): x.cost for x in links if not x.bypass}

    def refused_senders(self) -> list[tuple[Interface, Address, RefusedSender]]:
        ports = self._ports.values()
        return [(p.interface, *sender) for p in ports for sender in p.refused_senders.items()]

    def adjacencies(self) -> dict[int, Adjacency]:
        """By the ids with which events name the sessions."""
        return {n: Adjacency(s.link.router, s.link.interface) for n, s in self._sessions.items()}

    def _adjacency(self, session: int | None) -> Adjacency | None:
        found = self._sessions.get(session or 0)
        return Adjacency(found.link.router, found.link.interface) if found else None

    @property
    def destinations(self) -> Collection[str]:
        """The routers."""
        return [name for name, tree in self._forest.trees.items() if tree.is_router]

    def tree(self, destination: str) -> TreeView:
        tree = self._forest.trees.get(destination)
        status, distance, parent = tree.state if tree else NOWHERE
        prefixes = len(tree.copy.prefixes) if tree and tree.copy else None
        return TreeView(status, distance, self._adjacency(parent), prefixes)

    def ipv6_tree(self, router: str) -> TreeView | None:
        """None while the router's IPv6 prefixes follow its one tree."""
        tree = self._forest.trees.get(router)
        has_one = tree and tree.copy and tree.copy.has_ipv6_tree
        return self.tree(tree_names.ipv6_tree(router)) if has_one else None

    def trees(self, with_ipv6: bool = False) -> Iterator[tuple[str, TreeView]]:
        names = self._forest.trees if with_ipv6 else self.destinations
        return ((destination, self.tree(destination)) for destination in names)

    def has_id_conflict(self, router: str) -> bool:
        return self._forest.conflicts.get(router, 0) >= CONFLICT_AUDITS

    @property
    def has_just_restarted(self) -> bool:
        return self._forest.identity.is_resuming

    def awaited_neighbors(self, destination: str) -> list[str]:
        """Those that keep the destination's barrier shut."""
        exchanges = (
            self._forest.trees[destination].exchanges if destination in self._forest.trees else {}
        )
        slow = [self._sessions[n].link for n, x in exchanges.items() if x.segment > x.end.confirmed]
        return sorted({link.router for link in slow + self._neighbors.former.awaited})

    @property
    def own_prefixes(self) -> Mapping[Prefix, int] | None:
        """None until the router is a destination."""
        return self._origin.announced

    def prefixes(self) -> list[Prefix]:
        return list(self._table.origins)

    def other_origins(self, prefix: Prefix) -> dict[str, int]:
        """The other routers that announce it, with their metrics."""
        return {
            tree_names.router_of(offer.origin, self._forest.trees): offer.prefixes[prefix]
            for offer in self._table.origins.get(prefix, ())
            if prefix in offer.prefixes and not offer.is_own
        }

    def lan_addresses(self, router: str) -> tuple[Address, ...]:
        """Those that it has on its passive interfaces."""
        tree = self._forest.trees.get(router)
        return tree.copy.lan_addresses if tree and tree.copy else ()

    @property
    def is_handing_over(self) -> bool:
        return self._forest.own_handover_tree in self._forest.trees

    def nearest_origins(self, prefix: Prefix) -> tuple[list[str], float]:
        """The origins in use, and the distance to them with their metric."""
        origins, rank = self._table.nearest(prefix)
        routers = (tree_names.router_of(offer.origin, self._forest.trees) for offer in origins)
        return list(dict.fromkeys(routers)), rank

    @property
    def routes(self) -> Mapping[Prefix, Hops]:
        return self._table.routes

    @property
    def backups(self) -> Mapping[Prefix, Hops]:
        return self._table.backups

    def shared_links(self) -> link_map.Shared:
        return self._pins.shared_links()

    @property
    def groups(self) -> Collection[Address]:
        """Those in whose trees this router has a state."""
        return self._groups.trees.keys()

    def announced_groups(self) -> set[Address]:
        return set[Address]().union(*self._groups.directory.listed.values())

    def group(self, group: Address) -> GroupView:
        tree, sessions = self._groups.trees.get(group), self._sessions.values()
        status, parent = tree.place[:2] if tree else (OFF, None)
        children = (
            s.link.router for s in sessions if (e := s.groups.mirror.get(group)) and e.points_here
        )
        return GroupView(
            status, self._adjacency(parent), sorted(children), self._groups.directory.members(group)
        )

    def group_branches(self) -> int:
        return sum(len(branching.neighbors) for branching in self._groups.branchings.values())

    @property
    def pins(self) -> Mapping[tuple[str, str], Pin]:
        return self._pins.known

    def bypasses(self) -> list[BypassChanged]:
        """One for each neighbour that is up."""
        return [p.reported for p in self._bypasses.links.values() if p.reported]

    def stopped_labels(self, index: int) -> dict[str, list[int]]:
        """The neighbours on that interface that labelled frames do not reach, by IP version."""
        links = (
            p for p in self._bypasses.links.values() if p.session.link.interface.index == index
        )
        return {p.session.link.router: v for p in links if (v := p.probes.stopped_on_link())}

    def bypass_hops(self) -> dict[NextHop, str]:
        """The next hops that lead onto bypasses, to the neighbours at their far ends."""
        links = self._bypasses.links.values()
        hops = {h: p.session.link.router for p in links for h in map(p.next_hop, (4, 16)) if h}
        for path in self._bypasses.distribution.ready.values():
            if detours.session_of(path.path):
                hops.update(dict.fromkeys(map(path.next_hop, (4, 16)), path.path[-1][0]))
        return hops

    def detours(self, router: str, interface: str) -> list[tuple[str, ...]]:
        """The paths round that neighbour, each to one of the routers beyond it."""
        return sorted(
            tuple(name for name, _ in ready.path[:-1])
            for p in self._bypasses.links.values()
            if (p.session.link.router, p.session.link.interface.name) == (router, interface)
            for ready in p.detours.values()
        )

    @property
    def labels(self) -> LabelTable:
        return self._bypasses.labels

    def state_as_events(self, rule: str) -> list[Event]:
        """The present state of every tree, as if a rule of that name had just set it."""
        trees, groups = self._forest.trees.items(), self._groups.trees.items()
        return [
            *(RuleFired(name, rule, tree.state, tree.state) for name, tree in trees),
            *(GroupRuleFired(g, rule, *t.place[:2], t.is_member) for g, t in groups),
            *(
                PinChanged(ends, not p.problem, p.sessions[1], rule)
                for ends, p in self.pins.items()
            ),
            *self.bypasses(),
        ]
