"""Stands between the core and a user's engine: checks each answer, and assumes nothing of it."""

from collections.abc import Sequence
from math import inf
from typing import Final

from routed.algorithms.state import ISOLATED, NOWHERE, STATUS_NAMES, Move, Seen, State
from routed.inputs.quoting import shortened
from routed.inputs.user_code import EngineError, UserCode
from routed.protocol.messages.wire import MAX_DISTANCE
from routed.protocol.routing.engine import Engine, Firing
from routed.protocol.routing.move_limit import SHOWN

MOST_RULES: Final = 100  # each name becomes a series of a metric


class UserEngine(Engine):
    is_trusted = False

    def __init__(self, inner: Engine, code: UserCode, name: str, fingerprint: str) -> None:
        self._inner = inner
        self._code = code
        self._fingerprint = fingerprint
        self.name = name
        self.rules = self._base_rules = _built_in_base(inner).rules
        # What holds for a built-in engine need not hold for its subclass, so none is inherited.
        declared = vars(type(inner))
        self.repairs_without_loss = bool(declared.get("repairs_without_loss", False))
        self.reads_all = bool(declared.get("reads_all", True))
        if not self.reads_all:
            base = _built_in_base(inner)
            self.waiting, self.searching = base.waiting, base.searching

    @property
    def wire_name(self) -> str:
        return self._fingerprint

    def moves(self, state: State, neighbors: Sequence[Seen], acked: bool) -> Sequence[Move]:
        given: object = self._code.call(self._inner.moves, state, list(neighbors), acked)
        if not isinstance(given, list | tuple):
            cause = f"moves must return a list of Move, not {shortened(repr(given))}"
            raise self.error((state, neighbors, acked), cause)
        moves = []
        for move in given:
            if flaw := _flaw(move, state, neighbors) or self._count_rule(move.rule):
                raise self.error((state, neighbors, acked), flaw)
            # An isolated router has no record, so nothing else of its state can be kept.
            after = NOWHERE if move.state.status == ISOLATED else move.state
            moves.append(Move(move.rule, after, move.hold, move.subject))
        return moves

    def _count_rule(self, rule: str) -> str | None:
        if rule not in self.rules:
            if len(self.rules) >= MOST_RULES:
                return f"the rules have more than {MOST_RULES} names"
            self.rules += (rule,)
        return None

    def next_hops(self, state: State, neighbors: Sequence[Seen]) -> list[Seen]:
        given: object = self._code.call(self._inner.next_hops, state, list(neighbors))
        if not isinstance(given, list | tuple) or not all(v in neighbors for v in given):
            line = self._code.returning_line(self._inner.next_hops, state, list(neighbors))
            cause = f"next_hops must return a list of its neighbors, not {shortened(repr(given))}"
            raise self._code.error(line, cause)
        return [v for v in neighbors if v in given]

    def error(self, arguments: tuple[State, Sequence[Seen], bool], cause: str) -> EngineError:
        """About what `moves` returns for those."""
        state, neighbors, acked = arguments
        line = self._code.returning_line(self._inner.moves, state, list(neighbors), acked)
        return self._code.error(line, cause)

    def never_rests(self, firings: Sequence[Firing], cause: str) -> Exception:
        own = (firing for firing in firings if firing.rule not in self._base_rules)
        suspect = next(own, firings[-1])
        rules = " ".join(firing.rule for firing in firings[-SHOWN:])
        return self.error(suspect[1:], f"the rules never rest: {cause}, ending with {rules}")


def _built_in_base(engine: Engine) -> type[Engine]:
    return next(base for base in type(engine).__mro__ if base.__module__ == Engine.__module__)


def _flaw(move: object, before: State, neighbors: Sequence[Seen]) -> str | None:
    if not isinstance(move, Move):
        return f"moves must return a list of Move, and this is none: {shortened(repr(move))}"
    if not (isinstance(move.rule, str) and move.rule.isprintable() and 0 < len(move.rule) <= 64):
        return f"a rule needs a name of 1 to 64 characters, not {shortened(repr(move.rule))}"
    if not isinstance(move.state, State):
        return f"{move.rule} must lead to a State, not {shortened(repr(move.state))}"
    status, distance, parent = move.state
    if type(status) is not int or not 0 <= status < len(STATUS_NAMES):
        return f"{move.rule} sets the status {status!r}, which is not one of the four"
    if not (isinstance(move.hold, int | float) and 0 <= move.hold < inf):
        return f"{move.rule} has the hold {move.hold!r}, which is not a number of seconds"
    try:
        hash(move.subject)
    except TypeError:
        return f"{move.rule} has a subject that is not hashable"
    if status == ISOLATED:
        return None
    if type(distance) is not int or not 0 <= distance <= max(2 * MAX_DISTANCE, before.distance):
        return f"{move.rule} sets the distance {distance!r}; it takes a whole number up to 2**48"
    if parent not in (None, before.parent) and all(parent != v.id for v in neighbors):
        return f"{move.rule} sets the parent {shortened(repr(parent))}, which is no neighbour's id"
    return None
