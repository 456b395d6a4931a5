"""The daemon's settings, after the flags and the file have been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Final, NamedTuple, Protocol

from routed.algorithms.lsrp import Holds
from routed.daemon.configuration.services import Service
from routed.inputs.engine_files import EngineFile
from routed.protocol import prefix
from routed.protocol.prefix import Address, Prefix
from routed.protocol.routing.engine import Engine, make_engine
from routed.protocol.routing.filters import FilterRule

MAIN_TABLE: Final = 254
DEFAULT_METRIC: Final = 2010
LOOPBACK: Final = b""  # as a preferred source: the first global address on lo


class ListenAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class KeyFile:
    path: Path | None = None
    keys: tuple[bytes, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class InterfaceRule:
    """Settings for the interfaces that match. For each, the first rule that has it counts."""

    pattern: str
    cost: int | None = None
    hello_interval: float | None = None
    key_file: KeyFile | None = None
    passive: bool | None = None
    ignore: bool | None = None
    bypass: bool | None = None
    igmp: bool | None = None
    measure: tuple[str, ...] | None = None
    neighbors: tuple[Address, ...] = ()  # those of all matching rules count


class NamedNeighbor(NamedTuple):
    address: Address
    pattern: str

    def is_on(self, link: "Named") -> bool:
        return _matches(link, self.pattern)


class Named(Protocol):
    name: str

    @property
    def subnets(self) -> list[Prefix]: ...


def _matches(link: Named, pattern: str) -> bool:
    """By name, or by subnet, since a container cannot choose the names of its interfaces."""
    if "/" in pattern:
        return any(prefix.covers(prefix.parse(pattern), subnet) for subnet in link.subnets)
    return fnmatchcase(link.name, pattern)


def is_for_multicast(link: Named) -> bool:
    """One of the pair that the daemon makes itself."""
    return link.name.startswith("routed-mc")


class InterfaceSettings(NamedTuple):
    cost: int
    hello_interval: float
    key_file: KeyFile
    passive: bool
    ignore: bool
    bypass: bool
    measure: tuple[str, ...]


@dataclass(frozen=True)
class Config:
    patterns: tuple[str, ...] = ()
    rules: tuple[InterfaceRule, ...] = ()
    protocol: str = "rsp"  # or the path of `engine_file`
    engine_file: EngineFile | None = None
    lsrp: Holds = field(default_factory=Holds)
    router_id: str | None = None
    announce: Mapping[Prefix, int] = field(default_factory=dict)
    services: tuple[Service, ...] = ()
    join: tuple[Address, ...] = ()
    igmp: tuple[str, ...] = ()  # patterns
    bypass: bool = True
    measure: tuple[str, ...] = ()
    neighbors: tuple[NamedNeighbor, ...] = ()
    share_topology: bool = False
    pin: tuple[str, ...] = ()
    hello_interval: float = 1.0
    key_file: KeyFile = KeyFile()
    metrics: ListenAddress | None = None
    socket: Path | None = None
    log_level: str = "info"
    allow_corrupt: bool = False
    graceful_restart: bool = False
    restart_time: float = 20.0
    overload_allowance: float | None = None  # by default it follows from the hello interval

    redistribute_static: bool = False
    redistribute_kernel: bool = False
    redistribute_protocols: tuple[int, ...] = ()
    redistribute_tables: tuple[int, ...] = (MAIN_TABLE,)
    redistribute_metric: int = 0
    import_filter: tuple[FilterRule, ...] = ()
    export_filter: tuple[FilterRule, ...] = ()
    table: int = MAIN_TABLE
    metric: int = DEFAULT_METRIC
    sources: tuple[Address, ...] = ()
    set_sysctls: bool = True

    def make_engine(self) -> Engine:
        if self.engine_file:
            return self.engine_file.make_engine(self.lsrp)
        return make_engine(self.protocol, self.lsrp)

    def selects(self, link: Named) -> bool:
        is_named = any(_matches(link, pattern) for pattern in self.patterns)
        return is_named and not is_for_multicast(link) and not self.settings(link).ignore

    @property
    def all_named_neighbors(self) -> list[NamedNeighbor]:
        in_rules = (NamedNeighbor(a, rule.pattern) for rule in self.rules for a in rule.neighbors)
        return list(dict.fromkeys([*self.neighbors, *in_rules]))

    def named_neighbors(self, link: Named) -> list[Address]:
        return list(dict.fromkeys(n.address for n in self.all_named_neighbors if n.is_on(link)))

    def serves_hosts(self, link: Named) -> bool:
        """Whether hosts there may join groups by IGMP and MLD. It need not be selected."""
        if is_for_multicast(link):
            return False
        for rule in self.rules:
            if rule.igmp is not None and _matches(link, rule.pattern):
                return rule.igmp
        return any(_matches(link, pattern) for pattern in self.igmp)

    @property
    def may_serve_hosts(self) -> bool:
        return bool(self.igmp) or any(rule.igmp for rule in self.rules)

    def settings(self, link: Named) -> InterfaceSettings:
        matching = [rule for rule in self.rules if _matches(link, rule.pattern)]
        defaults = InterfaceSettings(
            1, self.hello_interval, self.key_file, False, False, self.bypass, self.measure
        )

        def first(key: str) -> Any:
            given = (getattr(source, key) for source in (*matching, defaults))
            return next(value for value in given if value is not None)

        return InterfaceSettings(*map(first, InterfaceSettings._fields))

    @property
    def longest_hello_interval(self) -> float:
        return max([self.hello_interval, *(rule.hello_interval or 0 for rule in self.rules)])

    @property
    def key_paths(self) -> list[Path]:
        files = (self.key_file, *(rule.key_file for rule in self.rules))
        return list(dict.fromkeys(file.path for file in files if file and file.path))
