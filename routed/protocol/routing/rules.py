"""Runs the engine on the stale destinations, and passes on what follows from its moves."""

from collections.abc import Collection, Sequence
from heapq import heappop, heappush
from math import inf

from routed.algorithms.state import FROZEN, ISOLATED, ROOT, Move, Seen
from routed.protocol.events import Event, RuleFired
from routed.protocol.lifecycle import MUTE, QUARANTINED
from routed.protocol.messages.wire import MAX_DISTANCE
from routed.protocol.routing import updates
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.destination import Destination, Replaced
from routed.protocol.routing.engine import Firing
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.move_limit import MoveLimit
from routed.protocol.routing.next_hops import NextHops
from routed.protocol.routing.table import Table
from routed.protocol.timing import NEVER


class Rules:
    def __init__(self, forest: Forest, barrier: Barrier, table: Table) -> None:
        self.next_hops = NextHops()
        self.deadline = NEVER
        self.replaced: Replaced = []  # in the last `advance`
        self._forest = forest
        self._barrier = barrier
        self._table = table
        self._alarms: list[tuple[float, str]] = []
        self._limit = None if forest.engine.is_trusted else MoveLimit()

    def advance(self, now: float, events: list[Event]) -> Collection[Destination]:
        """Return the destinations that were looked at."""
        forest = self._forest
        self._barrier.open()
        while now >= self.deadline:
            forest.stale[forest.destination(heappop(self._alarms)[1])] = None
            self.deadline = self._alarms[0][0] if self._alarms else NEVER
        stale, forest.stale, self.replaced = forest.stale, {}, []
        if forest.identity.phase is MUTE:
            stale = {d: None for d in stale if d.name in forest.trees}  # those that it has rebuilt
        for destination in stale:
            self._look_at(destination, now, events)
        return stale

    def pause(self, destination: Destination, until: float) -> None:
        """Publish its state as it is, and fire no rule on it for a while."""
        destination.paused_until = until
        self._look_again(destination, until)
        self._forest.review([destination.name])

    def _look_again(self, destination: Destination, when: float) -> None:
        heappush(self._alarms, (when, destination.name))
        self.deadline = self._alarms[0][0]

    def _look_at(self, destination: Destination, now: float, events: list[Event]) -> None:
        forest, former, seen, wake_at = self._forest, destination.copy, [], NEVER
        if destination.offer.is_own and (root := forest.roots.get(destination.name)):
            destination.state, destination.copy = ROOT, root
        elif destination.name != forest.own_id:
            seen = _seen(destination)
            if forest.identity.phase is not MUTE:
                wake_at = self._fire(destination, seen, now, events)
            parent = destination.exchanges.get(destination.state.parent or 0)
            copy = parent.copy if parent else None
            wake_at = min(wake_at, destination.follow(copy, now, forest.identity.hold))
            if wake_at < NEVER:
                self._look_again(destination, wake_at)

        if (copy := destination.copy) is not former:
            self.replaced.append((destination, former))
            can_wait = (
                destination.state is destination.published
                and (copy and former and copy.has_same_rest(former))
                and self._table.can_wait(destination.offer, copy.prefixes)
            )
            updates.publish(destination, bool(can_wait))
        elif destination.state is not destination.published:
            updates.publish(destination)
        self._offer(destination, seen)

        self._barrier.waiting.pop(destination, None)
        status, offer = destination.state.status, destination.offer
        if status in forest.engine.waiting or offer.former_ranks or destination.ceiling is not None:
            self._await_barrier(destination)
        if forest.engine.is_eager:
            self._barrier.hurry(destination)
        if status or wake_at < NEVER or offer.former_ranks or destination.ceiling is not None:
            forest.trees[destination.name] = destination
        else:
            forest.leave_tree(destination)

    def _fire(
        self, destination: Destination, seen: list[Seen], now: float, events: list[Event]
    ) -> float:
        """Fire rules until none is enabled. Return when the hold time of one runs out."""
        if destination.paused_until:
            if now < destination.paused_until:
                return NEVER
            destination.paused_until = 0.0
        engine, is_quarantined = self._forest.engine, self._forest.identity.phase is QUARANTINED
        while not (is_quarantined and destination.state.status == ISOLATED):
            state, acked = destination.state, False
            if state.status in engine.waiting:
                if state is not destination.published:
                    updates.publish(destination)
                acked = self._barrier.is_acked(destination)
                if acked and destination.ceiling is not None:
                    destination.ceiling = None
                    seen[:] = _seen(destination)
            moves = engine.moves(state, seen, acked)
            if destination.enabled_since or (moves and (moves[0].hold or len(moves) > 1)):
                move, wake_at = _first_ripe(destination, moves, now)
                if move is None:
                    return wake_at
            elif moves:
                move = moves[0]
            else:
                break
            if self._limit:
                firing = Firing(move.rule, state, seen, acked)
                self._limit.count(engine, destination.name, firing, now)
            destination.state = move.state
            events.append(RuleFired(destination.name, move.rule, state, move.state))
        return NEVER

    def _offer(self, destination: Destination, seen: list[Seen]) -> None:
        state, copy = destination.state, destination.copy
        if copy:
            paths = self.next_hops.paths(
                destination, copy, self._forest.engine.next_hops(state, seen)
            )
            distance = inf if state.status == FROZEN else state.distance
            self._table.offer(destination.offer, copy.prefixes, distance, paths)
        elif destination.offer.prefixes:
            self._table.withdraw(destination.offer)

    def _await_barrier(self, destination: Destination) -> None:
        """Do what waits for it besides the rules, and have it tell when there is more to do."""
        barrier, offer, status = self._barrier, destination.offer, destination.state.status
        acked = barrier.is_acked(destination)
        if acked and destination.ceiling is not None:
            destination.ceiling, self._forest.stale[destination] = None, None
        # The way to isolation leads through the barrier, after which only children send to us.
        if (
            offer.former_ranks
            and not destination.is_vouched
            and (acked or (status == ISOLATED and not barrier.has_child(destination)))
        ):
            self._table.release(offer)
        if acked:
            return
        if status in self._forest.engine.waiting or (
            destination.copy and not all(map(self._table.is_dead_link, offer.former_ranks or ()))
        ):
            barrier.hurry(destination)
        elif not offer.former_ranks and destination.ceiling is None:
            return
        barrier.waiting[destination] = None


def _seen(destination: Destination) -> list[Seen]:
    """Built anew for each look, so that no corruption of it can last."""
    seen = [
        Seen(neighbor, end.cost, entry.status, entry.distance, entry.points_here, end.router)
        for neighbor, exchange in destination.exchanges.items()
        if (entry := exchange.heard) and entry.distance < MAX_DISTANCE
        for end in (exchange.end,)
    ]
    if destination.is_ipv6:
        seen = [v for v in seen if destination.exchanges[v.id].end.via_ipv6]
    # After a restart, the rules must not choose a parent to which no packet may go yet.
    parent = destination.state.parent
    if (ceiling := destination.ceiling) is not None:
        seen = [v for v in seen if v.distance <= ceiling or v.points_here or v.id == parent]
    if (trusted := destination.trusted) is not None:
        seen = [v for v in seen if v.id in trusted or v.points_here or v.id == parent]
    if destination.lost:
        seen.append(destination.lost.seen)
    return seen


def _first_ripe(
    destination: Destination, moves: Sequence[Move], now: float
) -> tuple[Move | None, float]:
    """The first move whose hold time has passed, or else the time at which one will have."""
    before, wake_at = destination.enabled_since or {}, NEVER
    enabled_since = destination.enabled_since = {
        key: min(now, before.get(key, now))
        for key in ((move.rule, move.subject) for move in moves if move.hold)
    }
    for move in moves:
        key = move.rule, move.subject
        ripe_at = enabled_since.get(key, now) + move.hold
        if now >= ripe_at:
            enabled_since.pop(key, None)
            return move, NEVER
        wake_at = min(wake_at, ripe_at)
    return None, wake_at
