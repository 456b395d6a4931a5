"""One router.

Tell it what happened (`receive`, `set_interface`, `remove_interface`, `announce`, `leave`), then
call `poll` and carry out what that returns. Call `poll` again no later than `deadline()`.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from random import Random
from typing import Final

from routed.protocol import wire
from routed.protocol.announcement import Library
from routed.protocol.corruption import Corruption, corrupt
from routed.protocol.engine import Engine
from routed.protocol.events import (
    Counters,
    Event,
    NeighborDown,
    NeighborRefused,
    NeighborUp,
    Outgoing,
    Output,
)
from routed.protocol.forest import Forest
from routed.protocol.interface import Interface
from routed.protocol.neighbor import Neighbor
from routed.protocol.port import Port
from routed.protocol.prefix import Address, Prefix
from routed.protocol.session import Session
from routed.protocol.timing import HELLOS_PER_HOLD, NEVER, Timing
from routed.protocol.wire import Block, Datagram

LONGEST_GOODBYE: Final = 1.0
SHORTEST_AUDIT_PERIOD: Final = 2.0


class Router:
    def __init__(
        self,
        router_id: str,
        engine: Engine,
        random: Random,
        now: float,
        hello_interval: float = 1.0,
        after_crash: bool = False,
    ) -> None:
        self.id = router_id
        self.engine = engine
        self.random = random
        self.timing = Timing(hello_interval * HELLOS_PER_HOLD)
        self.library = Library()
        self.counters = Counters()
        self.ports: dict[int, Port] = {}
        self.forest = Forest(router_id, engine, patience=self.timing.hold)
        # Former children may still route through us, and we no longer know who they are.
        self.quarantined_until = now + self.timing.dead if after_crash else None

        self._epoch = random.getrandbits(32)
        self._serial = 0
        self._phase = now + random.random() * hello_interval
        self._audit_period = max(self.timing.hold, SHORTEST_AUDIT_PERIOD)
        self._audit_at = self._phase + self._audit_period
        self._last_label = 0
        self._events: list[Event] = []
        self._farewells: list[Outgoing] = []
        self._abandoned: list[Neighbor] = []  # on interfaces that are no longer used
        self._leave_by: float | None = None
        self._goodbye_at = NEVER

    def neighbors(self) -> Iterator[Neighbor]:
        for port in self.ports.values():
            yield from port.neighbors.values()

    def announce(self, prefixes: Mapping[Prefix, int]) -> None:
        """Set this router's prefixes, with their metrics. The first call makes it a destination."""
        current = self.forest.own_announcement
        if current is None or current.prefixes != prefixes:
            self._serial += 1
            self.forest.own_announcement = self.library.write(self._epoch, self._serial, prefixes)
            self.forest.review([self.id])

    def set_interface(self, interface: Interface, now: float) -> None:
        port = self.ports.get(interface.index)
        if port is None:
            port = Port(self, interface, self.id, self.engine.name, self._phase, now)
            self.ports[interface.index] = port
        elif port.interface != interface:
            port.configure(interface, now)
            self.review_all()

    def remove_interface(
        self, index: int, reason: str, now: float, has_carrier: bool = False
    ) -> None:
        """While the link has a carrier, its neighbours may go on sending traffic over it."""
        port = self.ports.pop(index, None)
        if port is None:
            return
        if has_carrier:
            self._farewells += port.goodbyes()
            self._abandoned += port.neighbors.values()
        for neighbor in port.neighbors.values():
            neighbor.end_session(reason, now)
        self.review_all()

    def corrupt(self, corruption: Corruption, now: float) -> None:
        self._events.append(corrupt(self.forest, corruption, now))

    def receive(self, index: int, source: Address, data: bytes, now: float) -> None:
        port = self.ports.get(index)
        if port is None:
            return
        try:
            datagram = wire.decode(data)
        except wire.Undecodable as error:
            self.counters.dropped[error.reason] += 1
            return
        if not port.interface.is_on_link(source):
            self.counters.dropped["off_link"] += 1
        elif datagram.sender != self.id or not self._is_own_address(source):
            self._dispatch(port, datagram, source, now)

    def _is_own_address(self, address: Address) -> bool:
        interfaces = (port.interface for port in self.ports.values())
        return any(address == i.link_local or address in i.ipv4 for i in interfaces)

    def _dispatch(self, port: Port, datagram: Datagram, source: Address, now: float) -> None:
        self.counters.received[wire.KIND_NAMES[datagram.kind]] += 1
        key = datagram.sender, datagram.port
        neighbor = port.neighbors.get(key)
        if datagram.kind in (wire.GOODBYE, wire.FAREWELL):
            block = datagram.blocks[0]
            if neighbor and (block.echo == neighbor.token or block.token == neighbor.echo):
                neighbor.end_session("it said goodbye", now)
                del port.neighbors[key]
                self.review_all()
            if datagram.kind == wire.GOODBYE:
                answer = Block(block.echo or 1, block.token, 0, None, None)
                self._farewells.append(port.datagram(source, wire.FAREWELL, [answer]))
            return
        if self._leave_by is not None:
            return
        if neighbor is None:
            neighbor = port.neighbors[key] = Neighbor(self, port.interface, datagram.sender, now)
        if objection := self._objection(datagram):
            self._refuse(neighbor, datagram, source, objection, now)
        else:
            neighbor.refused = False
            neighbor.receive(datagram, source, now)

    def _objection(self, datagram: Datagram) -> str | None:
        if datagram.sender == self.id:
            return "it has this router's id; give one of the two another --router-id"
        if datagram.engine != self.engine.name:
            return (
                f"it runs {datagram.engine} and this router runs {self.engine.name}; "
                "give both the same --protocol"
            )
        return None

    def _refuse(
        self, neighbor: Neighbor, datagram: Datagram, source: Address, objection: str, now: float
    ) -> None:
        self.counters.dropped["refused"] += 1
        if neighbor.session:
            return  # nothing proves that this datagram is not an old one; a real change times out
        if not neighbor.refused:
            self._events.append(
                NeighborRefused(neighbor.router, neighbor.interface.name, objection)
            )
        neighbor.learn_link(datagram, source)
        neighbor.refused, neighbor.problem, neighbor.heard_at = True, objection, now

    def session_began(self, neighbor: Neighbor, session: Session) -> None:
        self._last_label += 1
        neighbor.label = self._last_label
        self.forest.live[neighbor.label] = neighbor, session
        self._events.append(NeighborUp(neighbor.router, neighbor.interface.name))
        self.review_all()

    def session_ended(self, neighbor: Neighbor, reason: str) -> None:
        del self.forest.live[neighbor.label]
        self._events.append(NeighborDown(neighbor.router, neighbor.interface.name, reason))
        self.review_all()

    def mirror_changed(self, changed: list[str], confirmed: list[str]) -> None:
        if changed:
            self.forest.review(changed)
        if confirmed:
            self.forest.review_waiting(confirmed)

    def review_all(self) -> None:
        known = chain(self.neighbors(), self._abandoned)
        self.forest.lingering = [n for n in known if n.former_mirror is not None]
        self.forest.review_all()

    def leave(self, now: float) -> None:
        """Withdraw every route, then say goodbye until `has_left`."""
        if self._leave_by is None:
            self._leave_by, self._goodbye_at = now + LONGEST_GOODBYE, now
            for port in self.ports.values():
                port.neighbors = {key: n for key, n in port.neighbors.items() if not n.refused}

    def is_settled(self) -> bool:
        """Whether this router has nothing left to do, as far as it knows."""
        return (
            self.quarantined_until is None
            and self.forest.is_at_rest()
            and not any(s.unsent or s.unconfirmed for _, s in self.forest.live.values())
        )

    def has_left(self, now: float) -> bool:
        return self._leave_by is not None and (now >= self._leave_by or not any(self.neighbors()))

    def poll(self, now: float) -> Output:
        datagrams, self._farewells = self._farewells, []
        if self._leave_by is not None:
            return self._poll_leaving(datagrams, now)
        if not now < self._audit_at <= now + 2 * self._audit_period:
            self._audit(now)
        if self.quarantined_until is not None and now >= self.quarantined_until:
            self.quarantined_until = None
            self._audit(now)
        for port in self.ports.values():
            for key in [key for key, n in port.neighbors.items() if n.expire(now)]:
                del port.neighbors[key]
        if self._abandoned:
            self._abandoned = [n for n in self._abandoned if not n.expire(now)]

        events, self._events = self._events, []
        self.forest.advance(now, self.quarantined_until is None, events)
        for port in self.ports.values():
            datagrams += port.due(now)
        table = self.forest.table
        return Output(table.guards.changes(), table.changes(), datagrams, events)

    def _poll_leaving(self, datagrams: list[Outgoing], now: float) -> Output:
        if now >= self._goodbye_at:
            self._goodbye_at = now + self.timing.first_retry
            for port in self.ports.values():
                datagrams += port.goodbyes()
        guards, routes = self.forest.table.guards.guarded, self.forest.table.routes
        output = Output(dict.fromkeys(guards, False), dict.fromkeys(routes), datagrams, [])
        guards.clear()
        routes.clear()
        return output

    def _audit(self, now: float) -> None:
        """Work out again what is normally updated piecemeal, so that no error in it lasts."""
        self._audit_at = now + self._audit_period
        if self.quarantined_until is not None:
            self.quarantined_until = min(self.quarantined_until, now + self.timing.dead)
        for neighbor in self.neighbors():
            neighbor.audit(now)
            if neighbor.session:
                self.forest.review(neighbor.session.mirror)
                self.forest.review(neighbor.session.sent)
                self.forest.review(neighbor.session.unsent)
        self.review_all()

    def deadline(self) -> float:
        if self._leave_by is not None:
            return min(self._goodbye_at, self._leave_by)
        deadline = min(self._audit_at, self.forest.deadline(), self.quarantined_until or NEVER)
        for port in self.ports.values():
            deadline = min(deadline, port.deadline())
        for neighbor in self._abandoned:
            if neighbor.former_mirror is not None:
                deadline = min(deadline, neighbor.linger_until)
        return deadline
