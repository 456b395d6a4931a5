"""What this router tells its neighbours about the destinations, and how soon.

Waking a neighbour costs far more than one more entry in a datagram. So an entry is urgent only if
the neighbour may have to act on it. Any other goes with one that is, or after a delay.
"""

from routed.algorithms.state import CORRECT, FREEZING, FROZEN, ISOLATED
from routed.protocol.messages import splicing
from routed.protocol.messages.announcement import Announcement
from routed.protocol.messages.packer import Packer
from routed.protocol.messages.wire import Entry
from routed.protocol.routing.destination import (
    UNSENT,
    Destination,
    End,
    Exchange,
    is_isolated_but_forwarding,
)
from routed.protocol.routing.forest import Forest


def isolated(name: str) -> Entry:
    return Entry(name, ISOLATED, 0, False, b"")


def publish(destination: Destination, can_wait: bool = False) -> None:
    """Offer every neighbour the present entry. One that is still unsent is replaced.

    `can_wait` says that only the announcement has changed, and in nothing that routes need.
    """
    status, distance, parent = destination.published = destination.state
    digest = destination.copy.digest if destination.copy else b""
    plain = Entry(destination.name, status, distance, False, digest) if status else None
    differs = destination.is_ipv6 or destination.trusted is not None
    differs |= not distance and is_isolated_but_forwarding(destination.state)
    for exchange in destination.exchanges.values():
        end, entry = exchange.end, plain
        if differs or end.id == parent:
            entry = destination.entry_for(end)
        if exchange.segment == UNSENT or entry != exchange.told:
            exchange.segment, end.unsent[destination] = UNSENT, entry
            if not end.is_urgent and (
                _concerns(exchange.heard, exchange.told, entry) or end.reads_all
            ):
                end.is_news, end.is_urgent = True, not can_wait


def introduce(forest: Forest, end: End) -> None:
    """Offer one neighbour all the entries that it lacks."""
    for destination in forest.trees.values():
        exchange, entry = destination.exchanges[end.id], destination.entry_for(end)
        if entry != end.unsent.get(destination, exchange.told):
            exchange.segment, end.unsent[destination], end.is_urgent = UNSENT, entry, True


def repeat(destination: Destination, exchange: Exchange) -> None:
    """Send the entry although it has not changed, so that the neighbour has to confirm it."""
    exchange.end.unsent.setdefault(destination, exchange.told)
    exchange.segment, exchange.end.is_urgent = UNSENT, True


def send_announcement(destination: Destination, exchange: Exchange) -> None:
    """The neighbour has asked for it."""
    if exchange.told:
        exchange.is_wanted, exchange.base = True, None
        repeat(destination, exchange)


def is_urgent_after(destination: Destination, exchange: Exchange) -> bool:
    """Whether an unsent entry matters to the neighbour, now that its own has changed."""
    old, new = exchange.told, exchange.end.unsent[destination]
    if old and new and (old.status, old.distance) == (new.status, new.distance):
        return False  # the announcement alone has changed, and its urgency was judged then
    return _concerns(exchange.heard, old, new)


def _concerns(theirs: Entry | None, old: Entry | None, new: Entry | None) -> bool:
    """Whether a change of ours can enable a rule, or alter a route, at the neighbour."""
    if theirs and theirs.points_here:
        is_freeze = old and new and old.status == FREEZING and new.status == FROZEN
        return not is_freeze or bool(new and new.points_here)
    for ours in (old, new):
        if ours and (
            ours.distance < theirs.distance
            if theirs and theirs.status == CORRECT
            else ours.status == CORRECT or ours.points_here
        ):
            return True
    return False


def pack(end: End, packer: Packer, can_splice: bool) -> None:
    """Move the unsent entries into segments, each after its announcement if that is new."""
    with_bodies: list[tuple[Exchange, Entry, Announcement]] = []
    for destination, entry in end.unsent.items():
        exchange, copy = destination.exchanges[end.id], destination.copy
        told, heard, exchange.told = exchange.told, exchange.heard, entry
        if not (entry and copy):
            exchange.base = None
        elif exchange.is_wanted or not (told and told.digest == copy.digest):
            if exchange.is_wanted or not (heard and heard.digest == copy.digest):
                with_bodies.append((exchange, entry, copy))
                continue
            exchange.base = copy if len(copy.body) > splicing.WORTHWHILE else None
        exchange.segment = packer.add_entry(entry or isolated(destination.name))
    end.unsent.clear()

    # Bare state changes must not queue behind long announcements.
    with_bodies.sort(key=lambda change: len(change[2].body))
    for exchange, entry, copy in with_bodies:
        base = exchange.base if can_splice else None
        if base and (splice := splicing.splice(base, copy, packer.capacity)):
            packer.add_splice(splice)
        else:
            packer.add_body(copy.body)
        exchange.base = copy if len(copy.body) > splicing.WORTHWHILE else None
        exchange.segment, exchange.is_wanted = packer.add_entry(entry), False
