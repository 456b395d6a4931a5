"""The invariant, with its clauses named as in docs/design/proof.md, and the rank that falls."""

from typing import NamedTuple

import z3  # type: ignore[import-untyped]
from z3 import And, ForAll, If, Implies, Not, Or

from proof.inductive.model import (
    CORRECT,
    FORGOTTEN,
    FREEZING,
    FROZEN,
    ISOLATED,
    LINGERING,
    NO_ENTRY,
    UNUSED,
    UP,
    End,
    Entry,
    State,
    Term,
    is_head,
    opposite,
    owner,
)


class Rank(NamedTuple):
    """A status and a distance. Frozen ranks above every other status; then the distance decides."""

    status: Term
    distance: Term

    @property
    def is_active(self) -> Term:
        return Or(self.status == CORRECT, self.status == FREEZING)

    def is_active_within(self, limit: Term) -> Term:
        return And(self.is_active, self.distance <= limit)

    def is_below(self, other: "Rank") -> Term:
        is_frozen, other_is_frozen = self.status == FROZEN, other.status == FROZEN
        return If(is_frozen == other_is_frozen, self.distance < other.distance, other_is_frozen)


def present(s: State, u: Term) -> Rank:
    return Rank(s.status(u), s.distance(u))


def written(s: State, u: Term) -> Rank:
    return Rank(s.written_status(u), s.written_distance(u))


def rank(s: State, u: Term) -> Rank:
    """The higher of the two."""
    now, then = present(s, u), written(s, u)
    return Rank(*(If(now.is_below(then), a, b) for a, b in zip(then, now, strict=True)))


def said(entry: Term) -> Rank:
    return Rank(Entry.status(entry), Entry.distance(entry))


def clauses(s: State) -> dict[str, Term]:
    """Each speaks of any session, between u at the end e and v at the end f."""
    e, (i, ack, last) = z3.Const("e", End), z3.Ints("i ack last")
    f = opposite(e)
    u, v = owner(e), owner(f)
    ranks_of_v = present(s, v), written(s, v)
    is_heeded = s.phase(f) != FORGOTTEN

    def v_is_active_within(limit: Term) -> Term:
        return And([r.is_active_within(limit) for r in ranks_of_v])

    def v_is_frozen_only_within(limit: Term) -> Term:
        return And([Implies(r.status == FROZEN, r.distance <= limit) for r in ranks_of_v])

    # An entry of v that is in u's mirror or on its way there.
    is_pending = And(s.received(e) <= i, i <= s.last(f))
    pending = said(s.sent(f, i))
    # v has ended the session while u was correct, so u cannot pass the barrier in this session.
    former = said(s.mirror(f))
    u_is_stuck = And(s.phase(f) == LINGERING, former.status == CORRECT)

    # u has acknowledged v's latest entry, which offers no path, and `reaction` is u's since then.
    latest = said(s.sent(f, ack))
    is_answered = And(s.promised(e, ack, last), ack == s.last(f), latest.status != CORRECT)
    is_reaction = And(is_answered, last <= i, i <= s.last(e))
    reaction = said(s.sent(e, i))
    shows_active_child = And(Entry.points_here(s.sent(e, i)), reaction.is_active)

    counters = And(
        s.received(e) >= 0,
        s.received(e) <= s.last(f),
        Implies(s.received(e) == 0, s.mirror(e) == NO_ENTRY),
        Implies(s.phase(e) == UNUSED, And(s.last(e) == 0, s.received(e) == 0)),
        Implies(Or(s.is_parent(e), s.in_kernel(e)), s.received(e) > 0),
    )
    blocks = Implies(s.promised(e, ack, last), And(ack <= s.received(e), last <= s.last(e)))
    offer = Implies(
        And(is_heeded, is_pending, pending.status == CORRECT),
        Or(
            v_is_active_within(pending.distance),
            And(u_is_stuck, former.distance <= pending.distance),
        ),
    )
    frozen = Implies(
        And(is_heeded, is_pending, pending.status != ISOLATED),
        Or(v_is_frozen_only_within(pending.distance), u_is_stuck),
    )
    parent = Implies(
        And(is_heeded, s.phase(e) == UP, s.is_parent(e), present(s, u).is_active),
        v_is_active_within(s.distance(u) - 1),
    )
    child = Implies(
        And(is_reaction, s.is_parent(e), present(s, u).is_active),
        And(shows_active_child, reaction.distance == s.distance(u)),
    )
    route = Implies(
        And(is_heeded, s.in_kernel(e)),
        If(
            written(s, u).is_active,
            v_is_active_within(s.written_distance(u) - 1),
            And(s.written_status(u) == FROZEN, v_is_frozen_only_within(s.written_distance(u) - 1)),
        ),
    )
    answered_route = Implies(
        And(is_reaction, s.in_kernel(e)),
        And(
            latest.distance < s.written_distance(u),
            Implies(
                written(s, u).is_active,
                And(shows_active_child, latest.distance < reaction.distance),
            ),
        ),
    )
    offering_route = Implies(
        And(s.in_kernel(f), is_pending, pending.status == CORRECT),
        written(s, v).is_active_within(pending.distance),
    )
    presumed = said(s.mirror(e))
    detour = Implies(
        is_head(e),
        And(
            s.last(e) == 0,
            Not(s.promised(e, ack, last)),
            s.received(e) == s.last(f),
            Implies(s.received(e) > 0, presumed.status == CORRECT),
            Implies(
                And(s.is_parent(e), present(s, u).is_active), presumed.distance < s.distance(u)
            ),
            Implies(
                s.in_kernel(e),
                And(s.written_status(u) != ISOLATED, presumed.distance < s.written_distance(u)),
            ),
        ),
    )
    return {
        "counters": And(ForAll(e, counters), ForAll([e, ack, last], blocks)),
        "offer": ForAll([e, i], offer),
        "frozen": ForAll([e, i], frozen),
        "parent": ForAll(e, parent),
        "child": ForAll([e, ack, last, i], child),
        "route": ForAll(e, route),
        "answered route": ForAll([e, ack, last, i], answered_route),
        "offering route": ForAll([e, i], offering_route),
        "detour": ForAll([e, ack, last], detour),
    }
