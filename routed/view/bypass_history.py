"""The bypasses of all links during one phase of a recording."""

from collections import deque
from collections.abc import Mapping
from typing import Any, Final, NamedTuple, Self

MOST_CHANGES: Final = 20_000  # older ones count as before the phase
GONE: Final = "gone"


class Bypass(NamedTuple):
    """As `router` tells of it."""

    router: str
    neighbor: str
    link: int
    state: str
    path: tuple[str, ...] = ()
    reason: str | None = None

    @classmethod
    def of_event(cls, router: str, link: int, event: Mapping[str, Any]) -> Self:
        path = tuple(event["path"])
        return cls(router, event["router"], link, event["state"], path, event["reason"])


_Bypasses = dict[tuple[str, str, int], Bypass]


def _apply(bypasses: _Bypasses, bypass: Bypass) -> None:
    if bypass.state == GONE:
        bypasses.pop(bypass[:3], None)
    else:
        bypasses[bypass[:3]] = bypass


class BypassHistory:
    def __init__(self, earlier: "BypassHistory | None" = None) -> None:
        self._before: _Bypasses = dict(earlier._present) if earlier else {}
        self._present: _Bypasses = dict(self._before)
        self._changes: deque[tuple[float, Bypass]] = deque()
        self._latest = 0.0

    def note(self, milliseconds: float, bypass: Bypass) -> None:
        """The time is negative for a change that was still on its way when the phase began."""
        if self._present.get(bypass[:3]) == bypass:
            return
        _apply(self._present, bypass)
        if milliseconds < 0:
            _apply(self._before, bypass)
            return
        self._changes.append((milliseconds, bypass))
        self._latest = max(self._latest, milliseconds)
        if len(self._changes) > MOST_CHANGES:
            _apply(self._before, self._changes.popleft()[1])

    def forget(self, router: str, milliseconds: float) -> None:
        for key in [key for key in self._present if key[0] == router]:
            self.note(max(self._latest, milliseconds), Bypass(*key, GONE))

    def describe(self) -> dict[str, Any]:
        changes = sorted(self._changes, key=lambda change: change[0])
        return {"before": list(self._before.values()), "changes": changes}
