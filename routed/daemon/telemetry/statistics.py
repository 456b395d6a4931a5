"""Figures kept for metrics, cheaply enough for the hot path."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import Final

BOUNDS: Final = (
    *(round(digit * 10.0**power, 5) for power in range(-4, 1) for digit in (1, 2.5, 5)),
    10.0,
    60.0,
)
_LONGER: Final = 1.5, 2, 3, 4, 7.5, 15, 20, 30, 45, 90, 120, 300, 600, 1800, 3600
OUTAGE_BOUNDS: Final = tuple(sorted([*BOUNDS, *map(float, _LONGER)]))


class Histogram:
    """Of durations in seconds."""

    def __init__(self, bounds: tuple[float, ...] = BOUNDS) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(self.bounds, seconds)] += 1
        self.total += seconds


@dataclass
class Statistics:
    rules: Counter[str] = field(default_factory=Counter)
    group_rules: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)
    allowances: Counter[str] = field(default_factory=Counter)  # for late neighbours, by cause
    neighbor_losses: int = 0
    cost_changes: int = 0
    bypass_uses: int = 0
    disconnections: int = 0
    send_errors: int = 0
    outages: Histogram = field(default_factory=lambda: Histogram(OUTAGE_BOUNDS))
    kernel_writes: Histogram = field(default_factory=Histogram)
    loop_lag: Histogram = field(default_factory=Histogram)
