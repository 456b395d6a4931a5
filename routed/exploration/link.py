"""One link, for one destination: its sessions, mirrors, messages under way, and the barrier.

A *silent step* changes only the link: a message arrives, an end learns a new cost, a session begins
or ends. An end is named by its *side*, 0 or 1.
"""

from collections.abc import Iterator
from enum import IntEnum, auto  # which hashes much faster than Enum
from typing import NamedTuple

from routed.algorithms.state import CORRECT, FREEZING, FROZEN, ISOLATED, State


class Entry(NamedTuple):
    status: int
    distance: int
    points_here: bool


class Ending(IntEnum):
    NEVER = auto()
    CUT = auto()  # no packet reaches an end that has given the session up
    BYPASSED = auto()  # likewise, but only because that end removes the bypass's last rule
    SILENT = auto()  # packets still cross, so the first end to give up lingers


class Plan(NamedTuple):
    """What will happen to one session. Each end follows at its own pace."""

    costs: tuple[int, ...]
    ending: Ending = Ending.NEVER


class Phase(IntEnum):
    CONNECTING = auto()
    UP = auto()
    ENDED = auto()


class End(NamedTuple):
    phase: Phase
    costs: tuple[int, ...]  # the present one, then those that it has yet to learn
    entry: Entry | None  # its own; None while isolated
    mirror: Entry | None = None
    inbox: tuple[Entry | None, ...] = ()  # sent to it, and not yet applied
    reaction: int = 0  # how much of the inbox was sent before the far end acknowledged


class View(NamedTuple):
    """All that a router knows of a link."""

    session: int
    cost: int = 0
    mirror: Entry | None = None  # None also without a session
    has_lingering_child: bool = False  # the session has ended here, and not yet at the child


class Link(NamedTuple):
    ends: tuple[End, End]
    ending: Ending
    later: tuple[Plan, ...]
    session: int = 0  # counts them, since a parent is a session and not a router


class Conduct(NamedTuple):
    """How routers behave, as far as it matters to a link."""

    lingers: bool
    removes_end_rule: bool
    children_react: bool  # to a freezing parent, with no hold time


def entry_of(state: State, label: int) -> Entry | None:
    if state.status == ISOLATED:
        return None
    return Entry(state.status, state.distance, state.parent == label)


def view(link: Link, side: int) -> View:
    end = link.ends[side]
    if end.phase is Phase.UP and end.mirror:
        return View(link.session, end.costs[0], end.mirror)
    lingers = end.phase is Phase.ENDED and link.ending is Ending.SILENT
    is_child = end.mirror is not None and end.mirror.points_here
    return View(link.session, has_lingering_child=lingers and is_child)


def is_acked(link: Link, side: int, conduct: Conduct) -> bool:
    """Whether this link lets the barrier open."""
    near, far = link.ends[side], link.ends[1 - side]
    if near.phase is Phase.UP:
        if conduct.children_react and _awaits_barrier(near.entry) and _must_react(near.mirror):
            return False  # the child's reaction comes with its acknowledgement
        return far.mirror == near.entry and not far.inbox and not near.reaction
    if near.phase is Phase.CONNECTING or link.ending is not Ending.SILENT or not conduct.lingers:
        return True
    last, own = near.mirror, near.entry
    return bool(last and last.status == CORRECT and (not own or last.distance <= own.distance))


def accepts_packets(link: Link, side: int, conduct: Conduct) -> bool:
    if link.ends[side].phase is not Phase.ENDED or link.ending is Ending.SILENT:
        return True
    return link.ending is Ending.BYPASSED and not conduct.removes_end_rule


def silent_steps(link: Link) -> Iterator[Link]:
    for side in (0, 1):
        near, far = link.ends[side], link.ends[1 - side]
        if near.phase is Phase.CONNECTING and not _must_react(near.entry):
            yield _with(link, side, near._replace(phase=Phase.UP), _sent_to(far, near.entry))
        if near.phase is not Phase.UP:
            continue
        if near.inbox:
            yield _with(link, side, *_delivered(near, far))
        if len(near.inbox) > 1:  # replaced by the next entry before it was sent
            reaction = near.reaction - (near.reaction > 1)
            yield _with(link, side, near._replace(inbox=near.inbox[1:], reaction=reaction), far)
        if len(near.costs) > 1:
            yield _with(link, side, near._replace(costs=near.costs[1:]), far)
        if link.ending is not Ending.NEVER:
            yield _ended(link, side)


def published(link: Link, side: int, entry: Entry | None) -> Iterator[Link]:
    """What the link may become when one end's entry changes."""
    if link == DOWN:
        yield link
        return
    near, far = link.ends[side], link.ends[1 - side]
    is_sent = near.phase is Phase.UP and entry != near.entry
    near = near._replace(entry=entry)
    yield _with(link, side, near, _sent_to(far, entry) if is_sent else far)
    if is_sent and far.inbox and entry == far.mirror and _awaits_barrier(entry):
        # Nothing in between was ever sent, so the earlier acknowledgement still counts.
        yield _with(link, side, near, far._replace(inbox=(), reaction=0))


def stopped(link: Link, side: int) -> Link:
    """One end's daemon has stopped, and its goodbye is under way."""
    if link == DOWN:
        return link
    near, far = link.ends[side], link.ends[1 - side]
    link = _with(link, side, near._replace(entry=None), far)
    if near.phase is not Phase.UP:
        return link
    again = Plan(near.costs, link.ending)
    return _ended(link._replace(ending=Ending.SILENT, later=(again, *link.later)), side)


def _awaits_barrier(entry: Entry | None) -> bool:
    return entry is not None and entry.status in (FREEZING, FROZEN)


def _with(link: Link, side: int, near: End, far: End) -> Link:
    return Link((far, near) if side else (near, far), link.ending, link.later, link.session)


def _sent_to(end: End, entry: Entry | None) -> End:
    is_news = entry != (end.inbox[-1] if end.inbox else end.mirror)
    return end._replace(inbox=(*end.inbox, entry)) if is_news and end.phase != Phase.ENDED else end


def _delivered(near: End, far: End) -> tuple[End, End]:
    entry = near.inbox[0]
    return (
        near._replace(mirror=entry, inbox=near.inbox[1:], reaction=max(0, near.reaction - 1)),
        far._replace(reaction=len(far.inbox) if _awaits_barrier(entry) else 0),
    )


def _ended(link: Link, side: int) -> Link:
    near, far = link.ends[side], link.ends[1 - side]
    if far.phase is not Phase.ENDED:
        return _with(link, side, End(Phase.ENDED, (), near.entry, near.mirror), far)
    if not link.later:
        return DOWN
    plan = link.later[0]
    first, second = (End(Phase.CONNECTING, plan.costs, _carried_over(e.entry)) for e in link.ends)
    return Link((first, second), plan.ending, link.later[1:], link.session + 1)


def _must_react(entry: Entry | None) -> bool:
    """It is of a correct child, which fires a rule as soon as it loses its parent."""
    return entry is not None and entry.status == CORRECT and entry.points_here


def _carried_over(entry: Entry | None) -> Entry | None:
    return entry._replace(points_here=False) if entry and not _must_react(entry) else entry


DOWN = Link((End(Phase.ENDED, (), None), End(Phase.ENDED, (), None)), Ending.CUT, ())
