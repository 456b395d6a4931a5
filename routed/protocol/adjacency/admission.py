"""Decides which datagrams are read, who may be a neighbour, and how much it may bring."""

from typing import Final

from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.neighbor import Connecting, Neighbor, Refused
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.port import Port
from routed.protocol.adjacency.session import Session
from routed.protocol.events import Event, NeighborRefused, Refusal
from routed.protocol.limits import Limits
from routed.protocol.messages import authentication, wire
from routed.protocol.messages.wire import Datagram
from routed.protocol.prefix import Address, show_address
from routed.protocol.routing.engine import FINGERPRINT_MARK, Engine
from routed.protocol.routing.forest import Forest

# For senders whose datagrams cannot be read or believed.
ADVICE: Final = {
    "version": "it speaks another version of the protocol",
    "off_link": (
        "its address is in no subnet of this interface; give both ends one subnet, "
        "or each a /32, or name it with --neighbor"
    ),
    "no_key": "it has no key; give it the same --key-file",
    "wrong_key": "it has none of this interface's keys",
    "unexpected_key": "it uses a key, and this interface has none; give both the same --key-file",
}
_RENAME: Final = "give one of the two another --router-id"


class Admission:
    def __init__(
        self, neighbors: Neighbors, forest: Forest, limits: Limits, events: list[Event]
    ) -> None:
        self._neighbors = neighbors
        self._dropped = neighbors.counters.dropped
        self._forest = forest
        self._limits = limits
        self._events = events

    def read(self, port: Port, source: Address, data: bytes, now: float) -> Datagram | None:
        try:
            if len(data) > wire.LARGEST_ACCEPTED:
                raise wire.Undecodable("oversized")
            if port.interface.keys or data.startswith(authentication.SEALED):
                data = authentication.unseal(data, source, port.interface.keys)
            datagram = wire.decode(data)
            if source == port.last_source or port.interface.is_on_link(source):
                port.last_source = source
            elif not (len(source) == 4 and _may_be_renumbering(port, datagram)):
                raise wire.Undecodable("off_link")
        except wire.Undecodable as error:
            self._dropped[error.reason] += 1
            if advice := ADVICE.get(error.reason):
                refusal = Refusal(error.reason, advice)
                self._refuse_sender(port, source, show_address(source), refusal, now)
            return None
        if port.refused_senders:
            port.refused_senders.pop(source, None)
        return datagram

    def _refuse_sender(
        self, port: Port, source: Address, name: str, refusal: Refusal, now: float
    ) -> None:
        if port.note_refused_sender(source, refusal, now):
            self._events.append(NeighborRefused(name, port.interface.name, refusal.reason))

    def admit(
        self, port: Port, neighbor: Neighbor | None, datagram: Datagram, source: Address, now: float
    ) -> Neighbor | None:
        """Return the sender's record, unless it is refused."""
        if neighbor is None:
            if self._has_yet_to_hear_of_the_failure(port, datagram):
                return None
            if not self._make_room(port):
                self._dropped["limit"] += 1
                advice = (
                    f"this interface has {self._limits.neighbors} neighbours, which is the limit"
                )
                self._refuse_sender(port, source, datagram.sender, Refusal("limit", advice), now)
                return None
            link = Link(port.interface, datagram.sender, datagram.port)
            neighbor = self._neighbors.connect(port, link, 0, now)
        block = neighbor.block_for_us(datagram)
        knows_our_token = block is not None and block.echo == neighbor.token
        if refusal := self._objection(neighbor, datagram, knows_our_token, now):
            self._dropped["refused"] += 1
            # Nothing proves that the datagram is not an old one, so a session is left to time out.
            if not neighbor.is_up:
                if knows_our_token:
                    self._neighbors.former.forget(neighbor.link)
                self._refuse(port, neighbor, datagram, source, refusal, now)
            return None
        if isinstance(neighbor, Refused):
            neighbor = Connecting(neighbor.link, neighbor.token, neighbor.echo, now)
            port.neighbors[datagram.sender, datagram.port] = neighbor
        return neighbor

    def _has_yet_to_hear_of_the_failure(self, port: Port, datagram: Datagram) -> bool:
        """The link is back already. A handshake would end the session that is on its bypass."""
        sender = port.interface.index, datagram.sender, datagram.port
        links = (session.link for session in self._neighbors.sessions.values())
        unanswered = (x for x in links if x.bypass and not x.bypass.is_answered)
        return any((x.interface.index, x.router, x.port) == sender for x in unanswered)

    def _refuse(
        self,
        port: Port,
        neighbor: Neighbor,
        datagram: Datagram,
        source: Address,
        refusal: Refusal,
        now: float,
    ) -> None:
        link = neighbor.link
        if link.learn(datagram, source):
            self._neighbors.derive_link(neighbor)
        port.neighbors[link.router, link.port] = Refused(neighbor, refusal, datagram.engine, now)
        if not isinstance(neighbor, Refused):
            self._events.append(NeighborRefused(link.router, port.interface.name, refusal.reason))

    def _make_room(self, port: Port) -> bool:
        """Records that never led to a session give way, so that noise cannot lock others out."""
        if len(port.neighbors) < self._limits.neighbors:
            return True
        for key, neighbor in port.neighbors.items():
            if not neighbor.is_up and neighbor.link not in self._neighbors.former.lingering:
                self._dropped["limit"] += 1
                del port.neighbors[key]
                return True
        return False

    def _objection(
        self, neighbor: Neighbor, datagram: Datagram, knows_our_token: bool, now: float
    ) -> Refusal | None:
        link, engine = neighbor.link, self._forest.identity.engine
        if datagram.sender == self._forest.own_id:
            return Refusal("own_id", f"it has this router's id; {_RENAME}")
        if datagram.engine != engine:
            return Refusal("protocol", _other_engine(datagram.engine, self._forest.engine))
        for other in self._neighbors.sessions.values():
            # While it resumes, its other links still have sessions with its former self.
            twins = other.link.router == link.router and other.instance != datagram.instance
            if twins and not datagram.resuming:
                cause = f"the neighbour on {other.link.interface.name} has the same id"
                return Refusal("duplicate_id", f"{cause}; {_RENAME}")
        if link in self._neighbors.former.lingering and not knows_our_token:
            return None  # it first has to learn that its session has ended
        reason = self._neighbors.damping.objection((link.interface.name, link.router), now)
        return Refusal("kept_out", reason) if reason else None

    def excess(self, session: Session, segment: wire.Segment) -> str | None:
        """Which limit the neighbour has just broken."""
        limits, forest = self._limits, self._forest
        if len(session.mirror.recalled) > limits.routers or (
            len(forest.destinations) > limits.routers
            and any(e.status and e.destination not in forest.trees for e in segment.entries)
        ):
            return f"it brings more than the limit of {limits.routers:,} routers"
        if len(session.groups.mirror) > limits.groups:
            return f"it brings more than the limit of {limits.groups:,} groups"
        if len(session.labels.mirror) > limits.labels:
            return f"it brings more than the limit of {limits.labels:,} labels"
        if segment.pieces or segment.splice:
            usage = forest.announcements.usage
            arriving = sum([len(s.mirror.assembling) for s in self._neighbors.sessions.values()])
            if usage.prefixes > limits.prefixes:
                return f"it brings more than the limit of {limits.prefixes:,} prefixes"
            if usage.size + arriving > limits.announcement_bytes:
                return f"it brings more than the limit of {limits.announcement_bytes:,} bytes"
        return None


def _other_engine(theirs: str, ours: Engine) -> str:
    """A user's engine is known to others only by the fingerprint of its file."""
    is_file = theirs.startswith(FINGERPRINT_MARK)
    own = ours.name if ours.name == ours.wire_name else f"{ours.name} ({ours.wire_name})"
    cause = f"it runs {'the engine file ' * is_file}{theirs} and this router runs {own}"
    cure = "copies of one file with" if is_file and own != ours.name else "the same"
    return f"{cause}; give both {cure} --protocol"


def _may_be_renumbering(port: Port, datagram: Datagram) -> bool:
    """The sender has another address on the link, or its session must hear that it has none."""
    listed = (datagram.ipv4[at : at + 4] for at in range(0, len(datagram.ipv4), 4))
    if any(map(port.interface.is_on_link, listed)):
        return True
    neighbor = port.neighbors.get((datagram.sender, datagram.port))
    block = neighbor.block_for_us(datagram) if neighbor and neighbor.is_up else None
    return bool(neighbor and block and block.echo == neighbor.token)
