"""A router's places in the trees of multicast groups."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Final, TypeAlias

from routed.algorithms import steiner
from routed.algorithms.state import CORRECT
from routed.algorithms.steiner import FROZEN, LARGEST, OFF, ON, UNNEEDED, Peer, Place, View
from routed.protocol import link_map
from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.session import Session
from routed.protocol.events import Branching, Event, GroupRuleFired, GroupSetup, Output
from routed.protocol.labels import OnLink
from routed.protocol.messages.announcement import MOST_GROUPS, GroupSupport
from routed.protocol.messages.wire import GroupEntry
from routed.protocol.multicast import copying
from routed.protocol.multicast.backlog import GROUPS_IN_A_STEP, Backlog
from routed.protocol.multicast.copying import Surroundings
from routed.protocol.multicast.directory import USUAL_MTU, Directory
from routed.protocol.multicast.hosts import Hosts
from routed.protocol.multicast.mtus import Mtus
from routed.protocol.origin import Origin
from routed.protocol.prefix import Address, is_group
from routed.protocol.routing.destination import Destination
from routed.protocol.routing.forest import Forest

FEEDS: Final = 1  # the `head` of an entry that is off: the sender may feed the receiver

Mirrors: TypeAlias = dict[int, GroupEntry]  # by the session's id
Ways: TypeAlias = dict[str, tuple[int, int]]  # by router: the distance, and the first session


@dataclass
class GroupTree:
    place: Place = field(default_factory=Place)
    is_member: bool = False
    watched: set[str] = field(default_factory=set)  # the routers in the neighbours' offers
    fed: int | None = None  # off the tree: the neighbour that gets the packets of hosts
    joins_to_send: bool = False  # in place of feeding, which the first release does not know


class Groups:
    def __init__(
        self,
        neighbors: Neighbors,
        forest: Forest,
        origin: Origin,
        limit: int,
        bypass_ends: Callable[[int], Iterable[OnLink]],
        events: list[Event],
    ) -> None:
        self.trees: dict[Address, GroupTree] = {}
        self.branchings: dict[Address, Branching] = {}
        self.directory = Directory(forest)
        self.hosts = Hosts(forest.own_id, forest.identity.instance)
        self.joined: frozenset[Address] = frozenset()  # for the applications on this router
        self.is_enabled = True  # if not, the router knows the members and takes no part
        self.setup = GroupSetup(USUAL_MTU)
        self.ways: Ways | None = None  # in place of the unicast paths
        self._forest = forest
        self._neighbors = neighbors
        self._sessions = neighbors.sessions
        self._origin = origin
        self._events = events
        self._has_work = False  # if not, only another router's announcement can change that
        self._version = -1  # of the neighbours
        self._links: dict[int, tuple[Session, bool]] = {}  # as of that, and whether bypassed
        self._session_facts: list[object] = []
        self._routes: dict[str, tuple[int, int] | None] = {}  # as the trees have followed them
        self._limit = limit
        self._bypass_ends = bypass_ends
        self._backlog = Backlog()
        self._has_new_links = False
        self._has_obstacle = False  # some router cannot forward
        self._mtus = Mtus()
        self._own: tuple[frozenset[Address], GroupSupport | None] | None = None

    @property
    def is_in_use(self) -> bool:
        return self._has_work or self._forest.announcements.usage.groups > 0

    def configure(self, joined: Iterable[Address], can_forward: bool) -> None:
        self.joined, self.is_enabled, self._own = frozenset(joined), can_forward, None
        self._has_work |= bool(self.joined) or not can_forward
        self.review_all()

    def set_host_links(self, interfaces: Iterable[Interface], now: float) -> None:
        self.hosts.set_links(interfaces, now)
        self._has_work |= bool(self.hosts.lans)

    def _own_groups(self) -> frozenset[Address]:
        if not self.is_enabled:
            return frozenset()
        room = max(0, MOST_GROUPS - len(self.joined))
        return self.joined.union(sorted(self.hosts.wanted - self.joined)[:room])

    def _own_support(self) -> GroupSupport | None:
        if not self.is_enabled:
            return GroupSupport(can_forward=False, links={})
        mtu, host_mtu = self._mtus.smallest, self._host_mtu()
        support = GroupSupport(
            mtu=mtu if mtu < self.directory.longest_packet() else 0,
            host_mtu=host_mtu if host_mtu > USUAL_MTU else 0,
            lans=tuple(sorted(lan.election.token for lan in self.hosts.lans.values())),
            links=self._neighbors.costs() if self._has_obstacle else None,
        )
        return None if support == GroupSupport() else support

    def _host_mtu(self) -> int:
        return max([USUAL_MTU, *(lan.interface.mtu for lan in self.hosts.lans.values())])

    def members(self, group: Address) -> list[str]:
        """Those that a tree can join to this router."""
        members = self.directory.members(group)
        if self.ways is None:
            return members
        return [name for name in members if name in self.ways or name == self._forest.own_id]

    def review(self, groups: Iterable[Address], is_urgent: bool = False) -> None:
        self._backlog.add(groups, is_urgent)
        self._has_work |= bool(self._backlog)

    def review_all(self) -> None:
        self._has_new_links = True
        self.review(self.trees)

    def audit(self, now: float) -> None:
        self.directory.audit(now)
        self._own, self._has_new_links = None, True
        self.review(self.trees)
        for groups in self.directory.listed.values():
            self.review(sorted(groups))
        for session in self._sessions.values():
            self.review(filter(is_group, [*session.groups.mirror, *session.groups.sent]))

    def take_news(self, session: Session) -> None:
        """A frozen tree still forwards. One that has let go has to find its new place first."""
        news, mirror = session.groups.news, session.groups.mirror
        self.review((g for g in news if g in mirror and mirror[g].status != FROZEN), True)
        self.review(news)
        session.groups.news.clear()

    def _follow_sessions(self) -> None:
        """A bypass carries the trees until they find a cheaper way. A successor inherits none."""
        former, self._version = self._links, self._neighbors.version
        self._links = {n: (s, bool(s.link.bypass)) for n, s in self._sessions.items()}
        for lost, before in former.items():
            if self._links.get(lost) != before:
                is_bypassed = self._links.get(lost) == (before[0], True)
                for tree in self.trees.values():
                    parent = (
                        None if tree.place.parent == lost and not is_bypassed else tree.place.parent
                    )
                    clock = min(tree.place.clock + 1, LARGEST)
                    tree.place = tree.place._replace(clock=clock, parent=parent)
                entries = *before[0].groups.sent.items(), *before[0].groups.mirror.items()
                self.review((g for g, e in entries if e.points_here and g in self.trees), True)
        facts = [self._facts(session) for session in self._sessions.values()]
        if facts != self._session_facts:
            self._session_facts = facts
            self.review_all()

    def _facts(self, session: Session) -> object:
        """All that the trees and their rules take from it."""
        link = session.link
        ways = link.bypass or link
        ends = link.bypass and self._bypass_ends(session.id)
        known = link.interface, link.cost, link.wishes, ways.via_ipv4, ways.via_ipv6
        return session, session.end.is_synced, known, ends

    def withdraw(self, output: Output) -> None:
        output.groups, self.branchings = dict.fromkeys(self.branchings), {}

    def is_at_rest(self) -> bool:
        is_waiting = self._backlog or self.directory.expiring or not self.hosts.is_at_rest()
        return not is_waiting and all(t.place.status != FROZEN for t in self.trees.values())

    def deadline(self) -> float:
        return min(self.directory.deadline(), self.hosts.deadline, self._backlog.deadline)

    def advance(self, looked_at: Collection[Destination], output: Output, now: float) -> None:
        if has_new_sessions := self._version != self._neighbors.version:
            self._follow_sessions()
        directory, destinations = self.directory, [tree.name for tree in looked_at]
        self.review(directory.update(destinations, now))
        if directory.has_new_support or (
            self._has_obstacle and (destinations or self._has_new_links)
        ):
            self._follow_support()
        if now >= self.hosts.deadline:
            changed = self.hosts.advance(now)
            self.review(self.trees if changed is None else sorted(changed))
            if changed is None or changed:
                self._own = None
        if moved := self._note_routes(destinations):
            self.review(g for g, t in self.trees.items() if not t.watched.isdisjoint(moved))
        is_repair = has_new_sessions or bool(looked_at or output.routes or output.backups)
        if due := self._backlog.take(is_repair or self._is_awaited(now), now):
            output.groups = (output.groups or {}) | self._advance_all(due)
        is_listed = directory.listed or directory.support
        self._has_work = bool(self.trees or self._backlog or is_listed or self.hosts.lans)
        output.to_hosts = [*(output.to_hosts or ()), *self.hosts.take_packets()]
        if not self._backlog:  # or the kernel may still have a former forwarder's rules
            self.setup = self.setup._replace(standbys=self.hosts.standbys)
        output.group_setup = self.setup
        self._announce()

    def _note_routes(self, routers: list[str]) -> list[str]:
        """Return those whose routes have changed."""
        routes = {name: self._route(name) for name in routers}
        moved = [name for name, route in routes.items() if route != self._routes.pop(name, None)]
        self._routes.update((name, route) for name, route in routes.items() if route)
        return moved

    def _advance_all(self, groups: list[Address]) -> dict[Address, Branching | None]:
        interfaces = [session.link.interface for session in self._sessions.values()]
        interfaces += (lan.interface for lan in self.hosts.lans.values())
        mtus, smallest, changes = {i.index: i.mtu for i in interfaces}, self._mtus.smallest, {}
        for group in groups:
            branching = self._advance(group, self._events)
            self._mtus.note(group, branching, mtus)
            if branching != self.branchings.get(group):
                changes[group] = branching
                if branching:
                    self.branchings[group] = branching
                else:
                    del self.branchings[group]
        if self._mtus.smallest != smallest:
            self._own = None
        return changes

    def _is_awaited(self, now: float) -> bool:
        """Whether a neighbour waits for this step. With few groups, the answer covers them too."""
        owes_reply = any(now >= session.reply_at for session in self._sessions.values())
        has_many = len(self._backlog) > GROUPS_IN_A_STEP
        is_writing = self._forest.identity.is_writing
        return is_writing or bool(self._neighbors.to_relay) or (owes_reply and has_many)

    def _announce(self) -> None:
        """This router's part in the trees follows from its own announcement, and also alters it."""
        if self._own is None:
            origin = self._origin
            self._own = origin.groups, origin.group_support = (
                self._own_groups(),
                self._own_support(),
            )
            origin.refresh()

    def _find_ways(self) -> Ways | None:
        """Shortest paths that avoid the routers which cannot forward groups.

        The unicast paths take no notice of such a router. So while there is one, every router
        announces its links. All must follow that map, or two could each wait for the other's offer.
        """
        own, support = self._forest.own_id, self.directory.support
        known = (name for name, t in self._forest.trees.items() if t.copy and t.is_router)
        if not all(name in support and support[name].links is not None for name in known):
            return None
        graph = link_map.graph({name: s.links for name, s in support.items() if s.can_forward})
        first = {name: s for name, s in self._neighbors.cheapest_links().items() if name in graph}
        graph[own] = {name: session.link.cost for name, session in first.items()}
        found = link_map.beginnings(graph, own, 1, lambda name: first[name].id)
        return {name: (distance, hops[0]) for name, (distance, hops) in found.items() if hops}

    def _follow_support(self) -> None:
        directory = self.directory
        directory.has_new_support = self._has_new_links = False
        self.hosts.set_owners(directory.lan_owners())
        self._has_obstacle, self._own, mtu = bool(directory.unable()), None, directory.mtu()
        self.setup = self.setup._replace(mtu=mtu, must_fragment=mtu < self._host_mtu())
        ways = self._find_ways() if self._has_obstacle else None
        if ways != self.ways:
            self.ways = ways
            self._note_routes(list(self._forest.trees))
            for groups in directory.listed.values():
                self.review(sorted(groups))

    def _advance(self, group: Address, events: list[Event]) -> Branching | None:
        tree = self.trees.get(group) or GroupTree()
        takes_part = self.is_enabled and (group in self.trees or len(self.trees) < self._limit)
        members = self.members(group) if takes_part else []
        mirrors = {
            neighbor: entry
            for neighbor, session in self._sessions.items()
            if takes_part and (entry := session.groups.mirror.get(group))
        }
        feeders = [
            neighbor for neighbor, e in mirrors.items() if e.status == OFF and e.head == FEEDS
        ]
        has_senders = bool(members and (feeders or self.hosts.is_forwarder))
        tree.joins_to_send = bool(
            (has_senders or (members and tree.joins_to_send))
            and any(not self._sessions[neighbor].revision for neighbor in mirrors)
        )
        view = self._view(members, mirrors, tree.joins_to_send)
        tree.watched = {router for peer in view.peers for _, router in peer.offers}
        self._follow_clocks(group, tree, view, mirrors, events)

        while True:
            is_idle = not members and tree.place[:2] == (OFF, None)
            feeds = has_senders and tree.place.status == OFF and bool(view.heard)
            to_feed = view.heard[0].hop if feeds else None
            if not feeds or tree.fed not in mirrors:
                tree.fed = to_feed
            place = None if is_idle else tree.place
            acked = self._publish(group, place, view, mirrors, {tree.fed, to_feed})
            if acked and tree.fed != to_feed:
                tree.fed = to_feed  # only now will that neighbour accept the packets
                continue
            if not (move := steiner.move(tree.place, view, acked)):
                break
            rule, tree.place = move
            events.append(GroupRuleFired(group, rule, *_brief(tree)))

        if is_idle:
            self.trees.pop(group, None)
        else:
            self.trees[group] = tree
        if tree.place.status == OFF and tree.fed is None:
            return None
        return copying.branching(group, self._surroundings(group, tree, mirrors, feeders))

    def _follow_clocks(
        self, group: Address, tree: GroupTree, view: View, mirrors: Mirrors, events: list[Event]
    ) -> None:
        clock = max(tree.place.clock, tree.place.stamp, *(e.clock for e in mirrors.values()))
        tree.place = tree.place._replace(clock=clock)
        if view.is_member != tree.is_member:
            clock, tree.is_member = min(clock + 1, LARGEST), view.is_member
            tree.place = tree.place._replace(clock=clock, stamp=clock)
            rule = "join" if tree.is_member else "leave"
            events.append(GroupRuleFired(group, rule, *_brief(tree)))

    def _route(self, router: str) -> tuple[int, int] | None:
        tree = self._forest.trees.get(router)
        if not (tree and tree.state.status == CORRECT and tree.state.parent):
            return None
        if self.ways is None:
            return tree.state.distance, tree.state.parent
        return self.ways.get(router)

    def _view(self, members: list[str], mirrors: Mirrors, joins_to_send: bool) -> View:
        peers = [
            Peer(
                neighbor,
                self._sessions[neighbor].link.cost,
                entry.status,
                entry.points_here,
                entry.level,
                entry.dist,
                entry.need or UNNEEDED,
                entry.offers,
            )
            for neighbor, entry in mirrors.items()
        ]
        own, heard = self._forest.own_id, steiner.hear(peers, self._route)
        return View(own, own in members or joins_to_send, members[:1] == [own], peers, heard)

    def _publish(
        self,
        group: Address,
        place: Place | None,
        view: View,
        mirrors: Mirrors,
        fed: Collection[int | None],
    ) -> bool:
        need = steiner.need(place, view) if place else UNNEEDED
        offers = steiner.offers(place, view) if place else []
        acked = True
        for neighbor, session in self._sessions.items():
            interface = session.link.interface
            entry = place and GroupEntry(
                group,
                place.status,
                neighbor == place.parent,
                place.level,
                place.dist,
                place.clock,
                None if need == UNNEEDED else need,
                [offer for offer in offers if offer[0] != UNNEEDED],
                FEEDS if neighbor in fed else self._head(place, neighbor, mirrors),
                interface.hardware_address if place.status != OFF or neighbor in fed else b"",
            )
            acked &= session.publish_group(group, entry)
        return acked

    def _head(self, place: Place, neighbor: int, mirrors: Mirrors) -> int:
        """Names the piece of the tree that lies within that link, after its topmost interface.

        On a LAN one transmission reaches the whole piece, and other pieces must ignore it.
        """
        if place.status == OFF:
            return 0
        session, above = self._sessions[neighbor], place.parent or 0
        parent = mirrors.get(above)
        if parent and _forwards(parent) and copying.share_frames(self._sessions[above], session):
            return parent.head
        return (self._forest.identity.instance + session.link.interface.index) % 2**32

    def _surroundings(
        self, group: Address, tree: GroupTree, mirrors: Mirrors, feeders: list[int]
    ) -> Surroundings:
        sessions, lans = self._sessions, self.hosts.lans
        branches = {
            neighbor: copying.branch(sessions[neighbor], entry.hardware_address)
            for neighbor, entry in mirrors.items()
        }
        on_tree = [
            branches[neighbor]
            for neighbor, entry in mirrors.items()
            if _forwards(entry) and entry.head == self._head(tree.place, neighbor, mirrors)
        ]
        attaching = (u for u, e in mirrors.items() if e.status == OFF and e.points_here)
        return Surroundings(
            None if tree.place.status == OFF else on_tree,
            [branches[neighbor] for neighbor in attaching if tree.place.status == ON],
            [branches[neighbor] for neighbor in feeders],
            None if tree.fed is None else sessions[tree.fed].link,
            list(branches.values()),
            group in self.joined,
            lans,
            self._bypass_ends,
        )


def _forwards(entry: GroupEntry) -> bool:
    """A frozen router does until it is released, but not in the first release."""
    return entry.status != OFF and (entry.status != FROZEN or entry.head != 0)


def _brief(tree: GroupTree) -> tuple[int, int | None, bool]:
    return tree.place.status, tree.place.parent, tree.is_member
