"""Stops a user's engine whose rules go on firing, in one router or between several."""

from typing import Final

from routed.protocol.routing.engine import Engine, Firing

MOST_MOVES: Final = 1000  # for one destination
WITHIN_SECONDS: Final = 30
SHOWN: Final = 6


class MoveLimit:
    def __init__(self) -> None:
        self._until = 0.0
        self._counts: dict[str, int] = {}
        self._last: dict[str, list[Firing]] = {}

    def count(self, engine: Engine, destination: str, firing: Firing, now: float) -> None:
        if now >= self._until:
            self._until, self._counts, self._last = now + WITHIN_SECONDS, {}, {}
        count = self._counts[destination] = self._counts.get(destination, 0) + 1
        if count > MOST_MOVES - SHOWN:
            self._last.setdefault(destination, []).append(firing)
        if count >= MOST_MOVES:
            cause = f"{count:,} moves within {WITHIN_SECONDS} s for the destination {destination}"
            raise engine.never_rests(self._last[destination], cause)
