"""How simulated links treat datagrams."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass
class Medium:
    """Delays are drawn independently, so datagrams overtake."""

    min_delay: float = 0.0001
    max_delay: float = 0.002
    loss: float = 0.0
    duplication: float = 0.0
    propagation: Mapping[int, float] = field(default_factory=dict)  # by link, on top of that
