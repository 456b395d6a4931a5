"""The two ways for a router to stop: leave the network, or pause for a graceful restart."""

from dataclasses import replace
from math import inf

from routed.protocol import labels
from routed.protocol.adjacency.former import LONGEST_GOODBYE, RESTARTS_REMEMBERED
from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.link import Link
from routed.protocol.adjacency.neighbor import Refused
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.session import Session
from routed.protocol.events import Outgoing
from routed.protocol.lifecycle import MUTE, Identity
from routed.protocol.messages import wire
from routed.protocol.timing import HELLOS_PER_HOLD, HELLOS_UNTIL_DEAD, Timing


class Pausing:
    """The neighbours are asked to wait `seconds` for a successor.

    The labels and the transit filter end with the daemon. So after a link's failure it first goes
    on routing until nobody needs them, for as long at most.
    """

    def __init__(
        self, neighbors: Neighbors, identity: Identity, seconds: float, now: float
    ) -> None:
        self.is_agreed = self.has_failed = False
        self.deadline = now
        self.away_for = 0.0  # once it asks: by then its neighbours have surely timed it out
        self._neighbors = neighbors
        self._identity = identity
        self._seconds = seconds
        self._ask_by = now + seconds
        self._ready_by = now + LONGEST_GOODBYE
        self._requests: dict[Session, int] = {}  # the segment whose acknowledgement agrees

    def mark(self, interface: Interface) -> Interface:
        if not self.away_for:
            return interface
        interval = self._seconds / HELLOS_UNTIL_DEAD
        return replace(interface, hello_interval=interval, bypass=labels.OFF, is_pausing=True)

    def advance(self, labels_needed_until: float, is_at_rest: bool, now: float) -> None:
        neighbors = self._neighbors
        filtered_until = neighbors.former.filtered_until(self._identity.is_resuming)
        if not self.away_for and filtered_until <= self._ask_by:
            # One that has only just started has yet to meet the neighbours that it must ask. And
            # trees are restored without loss only if they were not in the midst of a wave.
            is_ready = is_at_rest and self._identity.phase is not MUTE
            ready_at = now if is_ready else self._ready_by
            self.deadline = min(max(filtered_until, labels_needed_until, ready_at), self._ask_by)
            if now < self.deadline:
                return
            self._begin_asking(now)
        sessions = neighbors.sessions.values() if self.away_for else ()
        for session in (s for s in sessions if s not in self._requests):
            self._requests[session] = session.request_ack()
        may_stay = self.away_for > 0 and now >= filtered_until
        self.is_agreed = may_stay and all(self._has_agreed(s, now) for s in sessions)
        self.has_failed = not (self.is_agreed or (may_stay and now < self.deadline))
        for session in sessions if self.is_agreed else ():
            session.owe_reply()  # with what is unsent, so that it recalls the latest entries

    def _begin_asking(self, now: float) -> None:
        """It stays away no longer than the successors of absent neighbours will allow for."""
        self.deadline = now + LONGEST_GOODBYE
        for session in self._neighbors.sessions.values():
            allowed = _remembered_until(session) - self.deadline
            if allowed >= min(self._seconds, session.link.interface.timing.dead):
                self._seconds = min(self._seconds, allowed)
        self.away_for = Timing(self._seconds / HELLOS_UNTIL_DEAD * HELLOS_PER_HOLD).timed_out
        for port in list(self._neighbors.ports.values()):
            self._neighbors.set_interface(self.mark(port.interface), now)

    def _has_agreed(self, session: Session, now: float) -> bool:
        """One that is away cannot answer, and need not."""
        has_answered = session.channel.acked >= self._requests[session]
        is_covered = now + self._seconds <= _remembered_until(session)
        return has_answered or is_covered


def _remembered_until(session: Session) -> float:
    """So long the neighbour's successor knows that this router may route through it."""
    if not session.link.is_pausing:
        return -inf
    restarts = RESTARTS_REMEMBERED if session.revision >= wire.AWAITS_RESTARTS else 1
    return session.heard_at + restarts * session.link.timing.timed_out


class Leaving:
    """Says goodbye until each neighbour has answered, or must have timed us out.

    Only then may another daemon start here, for it will take any distance that it is offered.
    """

    def __init__(self, neighbors: Neighbors, not_before: float, now: float) -> None:
        self.goodbye_at = now
        self._not_before = not_before
        self._neighbors = neighbors
        self._give_up_at: dict[Link, float] = {}
        for port in neighbors.ports.values():
            for key, neighbor in list(port.neighbors.items()):
                link = neighbor.link
                if neighbor.is_up or link in neighbors.former.lingering:
                    self._give_up_at[link] = link.stops_sending_by(neighbor.heard_at, now)
                elif isinstance(neighbor, Refused):
                    del port.neighbors[key]
                else:
                    self._give_up_at[link] = now + LONGEST_GOODBYE

    def is_over(self, now: float) -> bool:
        unanswered = (self._give_up_at.get(neighbor.link, now) for neighbor in self._neighbors)
        return now >= max(self._not_before, self._neighbors.former.all_timed_out_at(), *unanswered)

    def due(self, interval: float, now: float) -> list[Outgoing]:
        if now < self.goodbye_at:
            return []
        self.goodbye_at = now + interval
        return [goodbye for port in self._neighbors.ports.values() for goodbye in port.goodbyes()]
