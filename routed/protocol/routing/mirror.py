"""Puts what one neighbour says into the records of the destinations."""

from routed.algorithms.state import CORRECT, ISOLATED
from routed.protocol.messages import splicing
from routed.protocol.messages.announcement import Announcement
from routed.protocol.messages.packer import Packer
from routed.protocol.messages.wire import MAX_DISTANCE, Entry, Piece, Segment
from routed.protocol.routing import updates
from routed.protocol.routing.destination import Destination, End, Exchange
from routed.protocol.routing.forest import Forest


class Mirror:
    """Lasts one session."""

    def __init__(self, forest: Forest, end: End) -> None:
        self.assembling = bytearray()
        self.has_second_version = False  # of an announcement in pieces, while we resume
        self._first_versions: dict[int, bytes] = {}  # their digests, by epoch
        self.wanted: dict[str, None] = {}  # destinations whose announcements we have to ask for
        self.recalled: dict[str, tuple[Entry, Announcement | None]] = {}  # ours, before a restart
        # After the neighbour's restart: what it said before, to tell it so, and believed meanwhile.
        self.to_recall = [(x.heard, x.copy) for _, x in forest.exchanges(end) if x.heard]
        self._inherited = {entry.destination for entry, _ in self.to_recall}
        self._arrived: list[Announcement] = []  # kept alive until their entries come
        self._forest = forest
        self._end = end

    def apply(self, segment: Segment) -> None:
        # An announcement's entry is in the segment that completes it, or in the next one.
        earlier, announcements = len(self._arrived), self._forest.announcements
        for piece in segment.pieces:
            self._assemble(piece)
        if segment.splice and (base := announcements.find(segment.splice.base)):
            self._arrived.append(announcements.read(splicing.apply(base, segment.splice)))
        if segment.entries:
            self._take(segment.entries)
        for entry in segment.recalled:
            self.recalled[entry.destination] = entry, announcements.find(entry.digest)
        if earlier:
            del self._arrived[:earlier]
        for name in segment.wanted:
            if destination := self._forest.destinations.get(name):
                updates.send_announcement(destination, destination.exchanges[self._end.id])

    def _assemble(self, piece: Piece) -> None:
        if piece.offset == 0:
            self.assembling.clear()
        if piece.offset != len(self.assembling):
            return
        self.assembling += piece.data
        if len(self.assembling) >= piece.total:
            self._arrived.append(new := self._forest.announcements.read(bytes(self.assembling)))
            self.assembling.clear()
            if piece.offset and self._forest.identity.is_resuming:
                first = self._first_versions.setdefault(new.epoch, new.digest)
                self.has_second_version |= first != new.digest

    def _take(self, entries: list[Entry]) -> None:
        """Built-in rules look only at the parent, at children, and at correct neighbours."""
        forest, end = self._forest, self._end
        known, stale, sender = forest.destinations, forest.stale, end.id
        searching, waiting = forest.engine.searching, forest.engine.waiting
        for new in entries:
            destination = known.get(new.destination) or forest.destination(new.destination)
            exchange = destination.exchanges[sender]
            old = exchange.heard or new
            if new.status == ISOLATED:
                exchange.heard = exchange.copy = None
            else:
                exchange.heard = new
                if not exchange.copy or exchange.copy.digest != new.digest:
                    self._find_copy(destination, exchange, new)

            status, distance, parent = destination.state
            if status in searching:
                distance = MAX_DISTANCE
            if (
                parent == sender
                or (new.status == CORRECT and new.distance < distance)
                or (old.status == CORRECT and old.distance < distance)
                or (status in waiting and (new.points_here or old.points_here))
                or (old.points_here and (status == ISOLATED or destination.enabled_since))
                or end.reads_all
            ):
                stale[destination] = None
            elif status == new.status == ISOLATED and destination not in stale:
                forest.drop_if_unknown(destination)
            if not end.is_urgent and destination in end.unsent:
                end.is_urgent = updates.is_urgent_after(destination, exchange)
        if self._inherited:
            self._inherited.difference_update(entry.destination for entry in entries)

    def _find_copy(self, destination: Destination, exchange: Exchange, entry: Entry) -> None:
        if destination.copy and destination.copy.digest == entry.digest:
            exchange.copy = destination.copy
            return
        exchange.copy = self._forest.announcements.find(entry.digest)
        if entry.digest and not exchange.copy:
            self.wanted[entry.destination] = None
            self._end.is_urgent = True

    def flush(self, packer: Packer) -> None:
        # The long ones come last, so that the neighbour soon learns that we still count on it.
        recalls = ((entry, copy.body if copy else b"") for entry, copy in self.to_recall)
        for recalled, body in sorted(recalls, key=lambda recall: len(recall[1]) > packer.capacity):
            packer.add_body(body)
            packer.add_recalled(recalled)
        for name in self.wanted:
            packer.add_wanted(name)
        self.to_recall, self.wanted = [], {}

    def drop_inherited(self) -> None:
        """The restarted neighbour has sent its whole state, and has not repeated these."""
        self._take([updates.isolated(name) for name in sorted(self._inherited)])

    def audit(self) -> None:
        for destination, exchange in self._forest.exchanges(self._end):
            if not exchange.heard:
                exchange.copy = None
            elif not exchange.copy or exchange.copy.digest != exchange.heard.digest:
                self._find_copy(destination, exchange, exchange.heard)
