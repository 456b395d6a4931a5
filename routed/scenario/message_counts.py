"""Tells the messages of a repair from those that follow it, such as the planning of bypasses."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Final, TypeAlias

TAIL: Final = 0.1  # seconds after its last route change that still belong to a repair
KINDS: Final = ("update", "probe", "goodbye")

Sent: TypeAlias = Mapping[Hashable, Mapping[str, int]]  # by running daemon and kind, so far


class MessageCounts:
    """Of one phase. A daemon that ends in it cannot be asked any more, and is left out."""

    def __init__(self, read: Callable[[], Sent]) -> None:
        self._read = read
        self._before = read()
        self._readings: list[tuple[float, Sent]] = []

    def look(self, now: float, changed_at: float) -> float:
        """Reads the counters once in each pause of the routes. Returns when to look again."""
        if now < changed_at + TAIL:
            return changed_at + TAIL
        if not self._readings or self._readings[-1][0] < changed_at:
            self._readings.append((now, self._read()))
        return now + TAIL

    def split(self, ended_at: float) -> tuple[Counter[str], int]:
        """Those of the repair by kind, and the number of later ones."""
        final = self._read()
        repaired = next((x for at, x in self._readings if at > ended_at), final)
        repair, total = Counter[str](), 0
        for daemon, sent in final.items():
            for kind in KINDS:
                before = self._before.get(daemon, {}).get(kind, 0)
                repair[kind] += repaired.get(daemon, {}).get(kind, before) - before
                total += sent.get(kind, 0) - before
        return repair, total - repair.total()
