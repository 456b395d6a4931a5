"""What has happened to each neighbour, kept beyond its sessions so that a lost one has a name.

Only a neighbour that has had a session gets a record. Routing never reads these.
"""

from dataclasses import dataclass, field
from typing import Final, NamedTuple

from routed.protocol.adjacency.hello_count import HelloTotals
from routed.protocol.adjacency.session import Session

MOST_NEIGHBORS: Final = 512
NAMES_EXPIRE: Final = 7 * 24 * 3600.0  # after a neighbour or a router was lost


class Failure(NamedTuple):
    session: int
    began_at: float
    noticed_at: float


@dataclass(slots=True)
class NeighborRecord:
    interface: str
    router: str
    cost: int  # when it was last lost
    changed_at: float
    sessions: set[int] = field(default_factory=set)  # over the link itself, and not its bypass
    losses: int = 0
    failure: Failure | None = None  # the latest
    hellos: HelloTotals = field(default_factory=HelloTotals)


class History:
    def __init__(self) -> None:
        self._records: dict[tuple[str, str], NeighborRecord] = {}
        self._lost: dict[tuple[str, str], NeighborRecord] = {}  # the earliest first

    def records(self, now: float) -> list[NeighborRecord]:
        known = self._records.values()
        return [r for r in known if r.sessions or now < r.changed_at + NAMES_EXPIRE]

    def note_up(self, session: Session, now: float) -> None:
        link = session.link
        key = link.interface.name, link.router
        if key not in self._records:
            if len(self._records) >= MOST_NEIGHBORS:
                if not self._lost:
                    return
                self._drop(next(iter(self._lost)))
            self._records[key] = NeighborRecord(*key, link.cost, now)
        record = self._records[key]
        if self._lost.pop(key, None):
            record.changed_at = now
        record.sessions.add(session.id)
        session.hellos.totals = record.hellos

    def note_down(self, session: Session, now: float) -> None:
        """Its link has failed, or it has ended. Only the first of the two counts."""
        link = session.link
        record = self._records.get(key := (link.interface.name, link.router))
        if not (record and session.id in record.sessions):
            return
        record.sessions.remove(session.id)
        record.losses += 1
        record.failure = Failure(session.id, session.failed_at(now), now)
        if not record.sessions:  # a router may have two interfaces on one LAN
            record.changed_at, record.cost = record.failure.began_at, link.cost
            self._lost[key] = record

    def rename(self, old: str, new: str) -> None:
        for key in [key for key in self._records if key[0] == old and key not in self._lost]:
            record = self._records[new, key[1]] = self._records.pop(key)
            record.interface = new
            self._lost.pop((new, key[1]), None)

    def forget(self, name: str) -> list[NeighborRecord]:
        """The lost neighbours with that id, or on that interface."""
        return [self._drop(key) for key in list(self._lost) if name in key]

    def _drop(self, key: tuple[str, str]) -> NeighborRecord:
        del self._records[key]
        return self._lost.pop(key)
