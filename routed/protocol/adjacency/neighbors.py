"""Owns the ports and the sessions, and makes every change of a neighbour's state."""

from collections.abc import Iterator, Mapping, Set
from random import Random
from typing import Final

from routed.protocol.adjacency.damping import Damping
from routed.protocol.adjacency.former import FormerNeighbors
from routed.protocol.adjacency.history import History
from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.measured_cost import MeasuredCost
from routed.protocol.adjacency.neighbor import Connecting, Neighbor
from routed.protocol.adjacency.port import Port
from routed.protocol.adjacency.session import Session
from routed.protocol.events import (
    Counters,
    Event,
    NeighborDown,
    NeighborUp,
    Outgoing,
    Sighting,
    Source,
)
from routed.protocol.messages import wire
from routed.protocol.messages.wire import Block, Datagram, Penalty, Relayed
from routed.protocol.routing import updates
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.destination import End
from routed.protocol.routing.forest import Forest
from routed.protocol.timing import NEVER

SAID_GOODBYE: Final = "it said goodbye"


class Neighbors:
    def __init__(
        self,
        forest: Forest,
        barrier: Barrier,
        random: Random,
        events: list[Event],
        remembered: Mapping[Source, float],
    ) -> None:
        self.ports: dict[int, Port] = {}
        self.sessions: dict[int, Session] = {}  # by id, with those that have outlived their ports
        self.former = FormerNeighbors(barrier, remembered)
        self.damping = Damping()
        self.counters = Counters()
        self.history = History()
        self.version = 0  # rises whenever a session begins or ends, or its link changes
        self.deadline = -NEVER  # no timer of a port or a neighbour runs out before then
        self.ports_deadline = -NEVER  # likewise, but for those of sessions
        self.to_send: list[Outgoing] = []  # goodbyes and farewells
        self.to_relay: list[tuple[int, Relayed]] = []  # by the session that carries them on
        self.sightings: list[Sighting] = []  # for the kernel's ARP and ND entries
        # Those that must say nothing until a long write is over: see `pacing`.
        self.silent_ports: Set[int] = frozenset()
        self.silent_sessions: Set[int] = frozenset()
        self._forest = forest
        self._barrier = barrier
        self._random = random
        self._events = events
        self._last_id = 0

    def __iter__(self) -> Iterator[Neighbor]:
        for port in self.ports.values():
            yield from port.neighbors.values()
        yield from (s for s in self.sessions.values() if not self._is_on_port(s))

    def _is_on_port(self, session: Session) -> bool:
        return self.ports.get(session.link.interface.index) is session.port

    def set_interface(self, interface: Interface, now: float) -> None:
        port = self.ports.get(interface.index)
        if port is None:
            self.ports[interface.index] = Port(self.counters, self._forest.identity, interface, now)
        elif port.interface != interface:
            if port.interface.name != interface.name:
                self.history.rename(port.interface.name, interface.name)
            port.configure(interface, now)
            for neighbor in port.neighbors.values():
                neighbor.link.interface = interface
                self.derive_link(neighbor)
            self.version += 1
        else:
            return
        self.ports_deadline = -NEVER

    def remove_port(
        self, index: int, reason: str, has_carrier: bool, tell: bool, now: float
    ) -> None:
        """Without a carrier, the sessions that are on their bypasses go on."""
        port = self.ports.pop(index)
        if has_carrier or tell:
            self.to_send += port.goodbyes(spares_bypassed=not has_carrier)
        for neighbor in list(port.neighbors.values()):
            if isinstance(neighbor, Session) and (has_carrier or not neighbor.link.bypass):
                self._end(neighbor, reason, now)
            if not has_carrier:
                self.former.block(neighbor.link, now)
        port.neighbors.clear()
        self.version += 1

    def connect(self, port: Port, link: Link, echo: int, now: float) -> Connecting:
        neighbor = port.neighbors[link.router, link.port] = Connecting(
            link, self._random.randrange(1, 2**32), echo, now
        )
        self.ports_deadline = -NEVER
        return neighbor

    def begin(
        self, port: Port, neighbor: Neighbor, echo: int, first: Datagram, now: float
    ) -> Session:
        link, self._last_id = neighbor.link, self._last_id + 1
        self._forest.add_end(end := End(self._last_id, router=link.router))
        self.former.forget(link)
        self._events.append(NeighborUp(link.router, link.interface.name))
        return self._open(port, link, (neighbor.token, echo), first, end, first.penalty, now)

    def resume(self, former: Session, echo: int, first: Datagram, now: float) -> None:
        """The neighbour has restarted. The engine takes the new session for the old one."""
        link, tokens = former.link, (self._random.randrange(1, 2**32), echo)
        self._forest.reset_end(former.end)
        penalty = link.measured.penalty if link.measured else None
        self._open(former.port, link, tokens, first, former.end, penalty, now).since = former.since

    def _open(
        self,
        port: Port,
        link: Link,
        tokens: tuple[int, int],
        first: Datagram,
        end: End,
        penalty: Penalty | None,
        now: float,
    ) -> Session:
        end.has_restarted = first.resuming
        end.knows_provisional = first.revision >= wire.AWAITS_RESTARTS
        session = Session(port, link, tokens, first, end, self._forest, self._barrier, now)
        port.neighbors[link.router, link.port] = self.sessions[end.id] = session
        self._begin_measuring(link, penalty)
        self.derive_link(session, is_new=True)
        self.history.note_up(session, now)
        return session

    def _begin_measuring(self, link: Link, penalty: Penalty | None) -> None:
        link.derive(has_session=True)
        if link.wishes & wire.MEASURE:
            link.measured = MeasuredCost(self._forest.own_id < link.router, penalty)

    def derive_link(self, neighbor: Neighbor, is_new: bool = False) -> None:
        """Work out the link's cost and next hops again, and pass them on to the trees."""
        link = neighbor.link
        former = link.hardware_address
        has_changed = link.derive(neighbor.is_up) or is_new
        if not isinstance(neighbor, Session):
            if link.hardware_address != former:  # the transit filter may name it
                self.former.deadline = -NEVER
            return
        if link.unusable:
            self.deadline = -NEVER
        elif link.hardware_address and (is_new or link.hardware_address != former):
            self.sightings.append(link.sighting(former))
        if link.wishes & wire.MEASURE and not link.measured:
            self._begin_measuring(link, wire.NO_PENALTY)  # in use, so it goes on at its cost
        end, neighbor.channel.timing, neighbor.wake_at = neighbor.end, link.timing, -NEVER
        facts = wire.MAX_COST if end.is_avoided else link.cost, link.via_ipv4, link.via_ipv6
        if has_changed or facts != (end.cost, end.via_ipv4, end.via_ipv6):
            end.cost, end.via_ipv4, end.via_ipv6 = facts
            self._forest.review_end(end)
            updates.introduce(self._forest, end)
            self.version += 1

    def end_session(self, session: Session, reason: str, now: float) -> None:
        is_cut = session.link.unusable or not self._is_on_port(session)
        lingers_until = self._end(session, reason, now)
        if self._is_on_port(session):
            neighbor = self.connect(session.port, session.link, session.echo, now)
            neighbor.problem, neighbor.heard_at = reason, session.heard_at
            neighbor.insist_until = lingers_until
        if is_cut:
            self.former.block(session.link, now)

    def _end(self, session: Session, reason: str, now: float) -> float:
        """Return until when the neighbour lingers. One that has answered on its bypass does not."""
        link, lingers_until = session.link, -NEVER
        self.history.note_down(session, now)
        if reason != SAID_GOODBYE and not link.bypass:
            self.note_flap(link, now)
        if not (link.bypass and link.bypass.is_answered):
            lingers_until = self.former.linger(session, self._forest.heard(session.end), now)
        del self.sessions[session.id]
        self._forest.remove_end(session.end)
        self._barrier.review()
        link.forget_session()
        self._events.append(NeighborDown(link.router, link.interface.name, reason))
        self.version += 1
        return lingers_until

    def note_flap(self, link: Link, now: float) -> None:
        self.damping.flapped((link.interface.name, link.router), now)

    def forget(self, port: Port, neighbor: Neighbor, now: float) -> None:
        """It has said goodbye."""
        if isinstance(neighbor, Session):
            self._end(neighbor, SAID_GOODBYE, now)
        self.former.forget(neighbor.link)
        del port.neighbors[neighbor.link.router, neighbor.link.port]
        self.version += 1

    def expire(self, now: float) -> list[tuple[Session, str]]:
        """Forget those that have long been silent. Return the sessions that have failed."""
        for port in self.ports.values() if now >= self.ports_deadline else ():
            for key, neighbor in list(port.neighbors.items()):
                if not neighbor.is_up and now >= neighbor.forget_at:
                    del port.neighbors[key]
        due = (session for session in self.sessions.values() if now >= session.wake_at)
        return [(session, reason) for session in due if (reason := session.failure(now))]

    def send_due(self, outgoing: list[Outgoing], now: float) -> None:
        """Add the datagrams that are due, and set `deadline`."""
        deadline = NEVER
        for session in self.sessions.values():
            end = session.end
            has_news = end.is_urgent or end.is_news or (end.unsent and session.reply_at == NEVER)
            if (has_news or now >= session.wake_at) and end.id not in self.silent_sessions:
                if session.link.bypass:
                    self._send_over_bypass(session, now)
                elif repeats := session.send_due(outgoing, now):
                    self.counters.retransmissions += repeats
            if session.wake_at < deadline:
                deadline = session.wake_at
        if self.to_relay:
            outgoing += self.take_relays()
        if now >= self.ports_deadline:
            ports = (port for index, port in self.ports.items() if index not in self.silent_ports)
            due_at = [port.send_due(outgoing, now) for port in ports]
            self.ports_deadline = min(due_at, default=NEVER)
        self.deadline = min(deadline, self.ports_deadline)

    def _send_over_bypass(self, session: Session, now: float) -> None:
        inner: list[Outgoing] = []
        self.counters.retransmissions += session.send_due(inner, now)
        if bypass := session.link.bypass:
            for _, target, data in inner:
                relayed = Relayed(bypass.label, session.port.source_for(target), data)
                self.to_relay.append((bypass.first_hop, relayed))

    def take_relays(self) -> list[Outgoing]:
        """Their blocks acknowledge nothing, so they need not wait for any route to be written."""
        outgoing = []
        for number, relayed in self.to_relay:
            hop = self.sessions.get(number)
            if hop and not hop.link.bypass and (address := hop.link.address):
                block = Block(hop.token, hop.echo, 0, None, None, hop.labels.probing)
                outgoing.append(hop.port.datagram(address, wire.UPDATE, [block], None, relayed))
        self.to_relay.clear()
        return outgoing

    def cheapest_links(self) -> dict[str, Session]:
        """To each router. Of parallel links, the one that the other end chooses too."""

        def order(session: Session) -> tuple[int, tuple[int, ...]]:
            link, step = session.link, 1 if self._forest.own_id < session.link.router else -1
            return link.cost, (link.interface.index, link.port)[::step]

        dearest_first = sorted(self.sessions.values(), key=order, reverse=True)
        return {s.link.router: s for s in dearest_first if not s.link.bypass}

    def costs(self) -> dict[str, int]:
        return {router: session.link.cost for router, session in self.cheapest_links().items()}

    def are_all_heard(self) -> bool:
        """Whether every neighbour has reacted to all that we have to say."""
        return all(session.is_heard for session in self.sessions.values())

    def audit(self, now: float) -> None:
        for port in self.ports.values():
            port.audit(now)
        for neighbor in self:
            if not neighbor.is_up:
                neighbor.link.forget_session()
            self.derive_link(neighbor)
            neighbor.audit(now)
            link = neighbor.link
            if neighbor.is_up and link.hardware_address and now < link.lossy_until:
                self.sightings.append(link.sighting())
        self.former.audit(now)
        self.deadline = self.ports_deadline = now
