"""The daemon's settings, after flags have been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from routed.protocol.prefix import Prefix


class ListenAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class InterfaceRule:
    """Settings for the interfaces that match. For each, the first rule that has it counts."""

    pattern: str
    cost: int | None = None


@dataclass(frozen=True)
class Config:
    patterns: tuple[str, ...] = ()
    rules: tuple[InterfaceRule, ...] = ()
    protocol: str = "rsp"
    router_id: str | None = None
    announce: Mapping[Prefix, int] = field(default_factory=dict)
    hello_interval: float = 1.0
    metrics: ListenAddress | None = None
    socket: Path | None = None
    log_level: str = "info"

    def selects(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self.patterns)

    def setting(self, name: str, key: str, default: Any) -> Any:
        values = (getattr(rule, key) for rule in self.rules if fnmatchcase(name, rule.pattern))
        return next((value for value in values if value is not None), default)
