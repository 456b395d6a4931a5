"""The way of a datagram: through admission and the handshake to its session."""

from routed.algorithms.state import CORRECT
from routed.protocol.adjacency import damping
from routed.protocol.adjacency.admission import Admission
from routed.protocol.adjacency.channel import OutOfSync
from routed.protocol.adjacency.neighbor import Connecting, Neighbor
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.port import Port
from routed.protocol.adjacency.session import Session
from routed.protocol.events import CostMeasured, Event
from routed.protocol.limits import Limits
from routed.protocol.messages import wire
from routed.protocol.messages.wire import Block, Datagram, Relayed
from routed.protocol.prefix import Address
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.forest import Forest
from routed.protocol.timing import NEVER


class Reception:
    def __init__(
        self,
        neighbors: Neighbors,
        forest: Forest,
        barrier: Barrier,
        limits: Limits,
        events: list[Event],
    ) -> None:
        self.admission = Admission(neighbors, forest, limits, events)
        self._neighbors = neighbors
        self._forest = forest
        self._barrier = barrier
        self._events = events
        self._cost_changed_at = -NEVER

    def receive(
        self, port: Port, datagram: Datagram, source: Address, now: float
    ) -> Session | None:
        """Return the session that has taken it, if any has."""
        neighbor = port.neighbors.get((datagram.sender, datagram.port))
        if neighbor and neighbor.link.bypass:
            return None  # the link itself gets a new session once this one has ended
        if not (type(neighbor) is Session and datagram.engine == self._forest.identity.engine):
            neighbor = self.admission.admit(port, neighbor, datagram, source, now)
        if neighbor is None:
            return None
        block = neighbor.block_for_us(datagram)
        if block is None or block.echo != neighbor.token:
            self._answer(neighbor, datagram, block, source, now)
            return None
        if not isinstance(neighbor, Session):
            if neighbor.link.learn(datagram, source):
                self._neighbors.derive_link(neighbor)
            if not neighbor.link.address:
                return None
            neighbor = self._neighbors.begin(port, neighbor, block.token, datagram, now)
        elif block.token != neighbor.echo:
            self._replace(neighbor, datagram, block, source, now)
            return None
        return self.deliver(neighbor, datagram, block, source, now)

    def _answer(
        self,
        neighbor: Neighbor,
        datagram: Datagram,
        block: Block | None,
        source: Address,
        now: float,
    ) -> None:
        """It does not echo our token, so it may be old, and never ends a session."""
        if datagram.greeted and not datagram.blocks:
            neighbor.link.greeted_us_at = datagram.greeted
        if isinstance(neighbor, Connecting):
            if neighbor.link.learn(datagram, source):
                self._neighbors.derive_link(neighbor)
            neighbor.heard_at, self._neighbors.ports_deadline = now, -NEVER
            if block and block.token != neighbor.echo:
                neighbor.echo = block.token
                neighbor.owe_reply()
                return
        if not neighbor.is_to_be_told_our_token(datagram, now):
            return
        neighbor.owe_reply()
        if isinstance(neighbor, Session) and source not in neighbor.link.addresses:
            # It may be back with a new address, which the session takes from no such datagram.
            answer = neighbor.port.datagram(source, wire.UPDATE, [neighbor.block()])
            self._neighbors.to_send.append(answer)

    def _replace(
        self, session: Session, datagram: Datagram, block: Block, source: Address, now: float
    ) -> None:
        """The neighbour has a new token."""
        if datagram.resuming and datagram.instance != session.instance:
            session.link.learn(datagram, source)
            self._neighbors.resume(session, block.token, datagram, now)
        else:
            link, reason = session.link, "it began a new session"
            if not link.interface.is_on_link(source) and link.learn(datagram, source):
                self._neighbors.derive_link(session)
            self._neighbors.end_session(session, link.unusable or reason, now)
            neighbor = session.port.neighbors[datagram.sender, datagram.port]
            self._answer(neighbor, datagram, block, source, now)

    def deliver(
        self, session: Session, datagram: Datagram, block: Block, source: Address, now: float
    ) -> Session | None:
        """Return the session, unless it has dropped the datagram or has ended."""
        neighbors, link, window = self._neighbors, session.link, session.window
        if datagram.serial and not window.admits(datagram.serial):
            neighbors.counters.dropped["replayed"] += 1
            return None
        is_newest = datagram.serial == window.newest
        if (is_newest or source == link.untried_link_local) and link.learn(datagram, source):
            neighbors.derive_link(session)
        if link.wishes:
            self._take_extras(session, datagram, not is_newest, now)
        if is_newest and (block.probing or session.labels.their_probing is not wire.NO_PROBING):
            session.labels.hear_probing(block.probing or wire.NO_PROBING)
        was_confirmed = session.end.confirmed
        try:
            session.receive(datagram.kind, block, datagram.segment, now)
        except OutOfSync as error:
            neighbors.end_session(session, str(error), now)
            return None
        if was_confirmed < 0 <= session.end.confirmed:  # it has just sent its whole state
            neighbors.version += 1
        if datagram.segment and (excess := self.admission.excess(session, datagram.segment)):
            self._throw_out(session, excess, now)
            return None
        return session

    def _throw_out(self, session: Session, reason: str, now: float) -> None:
        neighbors, link = self._neighbors, session.link
        neighbors.counters.dropped["limit"] += 1
        neighbors.end_session(session, reason, now)
        if link in self._barrier.lingering:
            self._barrier.linger(link, {})  # frees the entries, and assumes the worst of them
        neighbors.damping.keep_out((link.interface.name, link.router), damping.LONGEST, reason, now)

    def _take_extras(
        self, session: Session, datagram: Datagram, is_overtaken: bool, now: float
    ) -> None:
        link = session.link
        if datagram.greeted:
            link.global_address = datagram.greeted
        if not (measured := link.measured):
            return
        before = measured.penalty
        if datagram.penalty and not is_overtaken:
            measured.hear(datagram.penalty)
        if datagram.sample:
            session.hellos.note_sample(datagram.sample.number, is_overtaken)
            measured.meter.note(datagram.sample, is_overtaken, now)
            measured.decide(link.wishes, lambda: self._is_calm(now), now)
        session.port.plan_sample(link, now)
        self._neighbors.ports_deadline = -NEVER
        if measured.penalty != before and (quality := link.quality):
            self._neighbors.derive_link(session)
            session.owe_reply()
            self._cost_changed_at, name = now, link.interface.name
            self._events.append(CostMeasured(link.router, name, link.cost, *quality[:3]))

    def _is_calm(self, now: float) -> bool:
        """A cost does not rise in the middle of another repair, which it would draw out."""
        forest = self._forest
        heard = (x.heard for d in forest.destinations.values() for x in d.exchanges.values())
        return (
            not forest.stale
            and now != self._cost_changed_at
            and forest.is_at_rest()
            and self._neighbors.are_all_heard()
            and all(entry.status == CORRECT for entry in heard if entry)
        )

    def read_relayed(
        self, session: Session, relayed: Relayed, now: float
    ) -> tuple[Datagram, Block] | None:
        """A datagram of that session, which has come over its bypass."""
        datagram = self.admission.read(session.port, relayed.source, relayed.data, now)
        if not datagram or datagram.kind not in (wire.UPDATE, wire.PROBE):
            return None
        block = datagram.blocks[0]
        return (
            (datagram, block)
            if (block.token, block.echo) == (session.echo, session.token)
            else None
        )

    def take_goodbye(self, port: Port, datagram: Datagram, now: float) -> bool:
        """It may also be a farewell. True if it was from a neighbour, which is now gone."""
        neighbor = port.neighbors.get((datagram.sender, datagram.port))
        if not (neighbor and neighbor.is_goodbye_for_us(datagram.blocks[0])):
            return False
        self._neighbors.forget(port, neighbor, now)
        return True

    def answer_goodbye(self, port: Port, datagram: Datagram, source: Address) -> None:
        block = datagram.blocks[0]
        answer = Block(block.echo or 1, block.token, 0, None, None)
        self._neighbors.to_send.append(port.datagram(source, wire.FAREWELL, [answer]))
