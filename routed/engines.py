"""What a file with your own engine imports. docs/own-engine.md explains it, and it stays stable."""

from routed.algorithms.state import (
    CORRECT,
    FREEZING,
    FROZEN,
    ISOLATED,
    Move,
    Seen,
    State,
    attached_to,
    best_correct,
    parent_of,
)
from routed.protocol.routing.engine import Engine, Fdcd, Lsrp, Rsp

__all__ = [
    "CORRECT",
    "FREEZING",
    "FROZEN",
    "ISOLATED",
    "Engine",
    "Fdcd",
    "Lsrp",
    "Move",
    "Rsp",
    "Seen",
    "State",
    "attached_to",
    "best_correct",
    "parent_of",
]
