"""The barrier: `acked`, which holds once every neighbour has seen an entry and answered it.

The papers let a router read its neighbours' present state, but it has only mirrors, which lag. So
a rule that gives up a distance waits here first. docs/design/proof.md shows why that rules out
loops, and the docstrings name its steps. Two of its conditions are met elsewhere: a step writes its
routes before it sends (`events.Output`), and the adjacency layer decides how long an end lingers.
"""

from collections.abc import Hashable, Mapping

from routed.algorithms.state import CORRECT
from routed.protocol.lifecycle import MUTE, RUNNING
from routed.protocol.messages.wire import Block, Entry
from routed.protocol.routing.destination import NOTHING_YET, UNSENT, Destination, End
from routed.protocol.routing.forest import Forest


class Barrier:
    def __init__(self, forest: Forest) -> None:
        # The last mirrors of ended sessions, whose neighbours may still send us traffic.
        self.lingering: dict[Hashable, Mapping[str, Entry]] = {}
        self.waiting: dict[Destination, None] = {}  # to be looked at again once they are acked
        self._forest = forest
        self._identity = forest.identity
        self._may_open = False  # something has happened since they were last tried

    def promise(self, last: int, has_backlog: bool) -> int | None:
        """The step *acknowledge*: a block's `last`, which says that our reaction is all sent."""
        identity = self._identity
        return None if has_backlog or identity.is_writing or identity.phase is MUTE else last

    def hear(self, end: End, block: Block, received: int) -> bool:
        """An acknowledgement counts once the segments up to its `last` have been received.

        The first to count shows that the neighbour has sent its whole state, and returns True.
        """
        before, promise = end.confirmed, end.promise
        if promise and (promise.last or 0) <= received:
            end.confirmed, end.promise = max(end.confirmed, promise.ack), None
        if block.last is not None and block.ack > end.confirmed:
            if block.last <= received:
                end.confirmed = block.ack
            elif not end.promise or block.ack >= end.promise.ack:
                end.promise = block
        if end.confirmed == before:
            return False
        self._may_open = True
        if before == NOTHING_YET:
            self.review()
        return before == NOTHING_YET

    def is_acked(self, destination: Destination) -> bool:
        """The condition of the step *confirm*."""
        for exchange in destination.exchanges.values():
            if exchange.segment > exchange.end.confirmed:
                return False
        for mirror in self.lingering.values():
            if may_still_send_us(mirror.get(destination.name), destination.state.distance):
                return False
        return self._identity.phase is RUNNING

    def has_child(self, destination: Destination) -> bool:
        """Or may have one: a frozen child forwards to us until it learns that its session ended."""
        for exchange in destination.exchanges.values():
            heard, end = exchange.heard, exchange.end
            if (heard and heard.points_here) or (end.has_restarted and not end.is_synced):
                return True
        for mirror in self.lingering.values():
            if (entry := mirror.get(destination.name)) and entry.points_here:
                return True
        return False

    def hurry(self, destination: Destination) -> None:
        """Have its entries sent, and acknowledged, at once."""
        for exchange in destination.exchanges.values():
            if exchange.segment == UNSENT:
                exchange.end.is_urgent = exchange.end.is_awaited = True

    def open(self) -> None:
        """Mark as stale those that were waiting, and are now acked."""
        if self._may_open:
            self._may_open = False
            self._forest.stale.update(dict.fromkeys(filter(self.is_acked, self.waiting)))

    def linger(self, key: Hashable, mirror: Mapping[str, Entry]) -> None:
        """The step *end*."""
        self.lingering[key] = mirror

    def forget(self, key: Hashable) -> None:
        """The step *forget*."""
        if self.lingering.pop(key, None) is not None:
            self.review()

    def review(self) -> None:
        """An end has gone or has synced, which may also have been the last child."""
        self._forest.stale.update(self.waiting)

    def audit(self, end: End, acked: int, last: int) -> None:
        """Pull the counters back within the segments that were acknowledged, and sent."""
        end.confirmed, self._may_open = max(NOTHING_YET, min(end.confirmed, acked)), True
        if end.promise and end.promise.ack > acked:
            end.promise = None
        for _, exchange in self._forest.exchanges(end):
            if exchange.segment != UNSENT:
                exchange.segment = min(exchange.segment, last)


def may_still_send_us(last_heard: Entry | None, our_distance: int) -> bool:
    """Whether a lingering neighbour could be routing through us, and so is not *stuck*.

    It cannot raise its distance without our acknowledgement, nor use us without raising it.
    """
    return not (last_heard and last_heard.status == CORRECT and last_heard.distance <= our_distance)
