"""The configuration file, as docs/configuration.md describes it, and the flags on top of it."""

import ipaddress
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Final, TypeVar

from routed.daemon.configuration import keys, link_values, route_protocols, services
from routed.daemon.configuration.settings import (
    LOOPBACK,
    MAIN_TABLE,
    Config,
    InterfaceRule,
    KeyFile,
    ListenAddress,
)
from routed.daemon.telemetry.logs import LEVELS
from routed.errors import UserError
from routed.inputs import engine_files, toml_files, values
from routed.inputs.toml_files import Section
from routed.protocol import prefix
from routed.protocol.messages.announcement import MOST_GROUPS, MOST_PINS
from routed.protocol.prefix import Address
from routed.protocol.routing.filters import FilterRule

_T = TypeVar("_T")

LSRP_TIMES: Final = ("ds", "dc", "dsc", "delay")
MOST_NAMED_NEIGHBORS: Final = 1024
_HIGHEST_METRIC: Final = 2**31 - 3  # leaves room for backups and guards
_LOCAL_TABLE: Final = 255
_MOST_TABLES: Final = 64  # the socket filter has a jump for each of both
_MOST_PROTOCOLS: Final = 64
_CREDENTIAL: Final = "credential:"
_FILTER_RULE: Final = re.compile(
    r"(?P<verb>\w+)\s+(?P<prefix>\S+)"
    r"(?:\s+(?P<exact>exact)|(?:\s+ge\s+(?P<ge>\d+))?(?:\s+le\s+(?P<le>\d+))?)"
)


@dataclass(frozen=True)
class ConfigSource:
    """Can be read again for a reload. Flags override the file's values, and add to its lists."""

    path: Path | None
    flags: Mapping[str, Any] = field(default_factory=dict)
    overlay: Path | None = None  # by routed.mininet: interface rules that come first, and metrics
    # A reload does not read it again, since the neighbours have agreed to the code that runs.
    _engine_files: dict[str, engine_files.EngineFile] = field(default_factory=dict, compare=False)

    def read(self) -> Config:
        top = toml_files.load(self.path) if self.path else Section("", "", {})
        settings = _without_blanks(_settings(top, self.path.parent if self.path else Path()))
        top.refuse_unknown_keys()
        for name, value in _without_blanks(self.flags).items():
            if name == "key_file":
                value = keys.read(value)
            elif name == "announce":
                value = {**settings[name], **dict(value)}
            elif type(value) is tuple:
                value = value + settings.get(name, ())
            settings[name] = value
        if self.overlay:
            upper = _settings(toml_files.load(self.overlay), self.overlay.parent)
            settings["rules"] = upper["rules"] + settings["rules"]
            settings.setdefault("metrics", upper["metrics"])
        try:
            holds = values.lsrp_holds(*(settings.pop(f"lsrp_{name}", None) for name in LSRP_TIMES))
        except ValueError as error:
            raise UserError(
                f"{self.path}: lsrp: {error}" if top.has("lsrp") else str(error)
            ) from None
        named = (neighbor.pattern for neighbor in settings["neighbors"])
        settings["patterns"] += tuple(
            p for p in dict.fromkeys(named) if p not in settings["patterns"]
        )
        if not settings["patterns"]:
            if self.path:
                top.fail("interfaces", 'name those to route on, as in: interfaces = ["eth*"]')
            raise UserError("name the interfaces to route on, as in: routed run 'eth*'")
        for name, most in (("join", MOST_GROUPS), ("pin", MOST_PINS)):
            if len(set(settings[name])) > most:
                raise UserError(f"{name}: the limit is {most:,}")
        if settings.get("router_id") in settings["pin"]:
            raise UserError(f"pin: {settings['router_id']} is this router; name the other end")
        engine_file = self._engine_file(settings.get("protocol", ""))
        config = Config(lsrp=holds, engine_file=engine_file, **settings)
        if len(config.all_named_neighbors) > MOST_NAMED_NEIGHBORS:
            raise UserError(f"neighbors: the limit is {MOST_NAMED_NEIGHBORS:,}")
        return config

    def _engine_file(self, choice: str) -> engine_files.EngineFile | None:
        if not self._engine_files and engine_files.is_file(choice):
            self._engine_files[choice] = engine_files.load(choice)
        return self._engine_files.get(choice)


def _without_blanks(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _settings(top: Section, folder: Path) -> dict[str, Any]:
    key_file = partial(_key_file, folder)
    rules = [rule for section in top.sections("interface") for rule in _rules(section, folder)]
    passive = top.get_list("passive", _passive_pattern)
    rules += (InterfaceRule(pattern, passive=True) for pattern in passive)
    lsrp, redistribute = top.section("lsrp"), top.section("redistribute")
    filters, kernel = top.section("filter"), top.section("kernel")
    return {
        "patterns": (
            *top.get_list("interfaces", values.interface_pattern),
            *(rule.pattern for rule in rules if not rule.ignore),
        ),
        "rules": tuple(rules),
        "protocol": top.get("protocol", partial(engine_files.locate, folder=folder)),
        "router_id": top.get("router_id", values.router_id),
        "announce": dict(top.get_list("announce", values.announced_prefix)),
        "services": services.read(top),
        "join": tuple(top.get_list("join", prefix.parse_group)),
        "igmp": tuple(top.get_list("igmp", values.interface_pattern)),
        "bypass": top.get("bypass", values.boolean),
        "measure": _measure(top),
        "neighbors": _neighbors(top, link_values.named_neighbor),
        "share_topology": top.get("share_topology", values.boolean),
        "pin": tuple(top.get_list("pin", values.router_id)),
        "hello_interval": top.get("hello_interval", values.hello_interval),
        "key_file": top.get("key_file", key_file),
        "metrics": top.get("metrics", listen_address),
        "socket": top.get("socket", folder.joinpath),
        "log_level": top.get("log_level", partial(values.choice, known=LEVELS)),
        "allow_corrupt": top.get("allow_corrupt", values.boolean),
        "graceful_restart": top.get("graceful_restart", values.boolean),
        "restart_time": top.get("restart_time", values.restart_time),
        "overload_allowance": top.get("overload_allowance", values.overload_allowance),
        **{f"lsrp_{name}": lsrp.get(name, values.duration) for name in LSRP_TIMES},
        **_redistributed_routes(redistribute),
        "redistribute_metric": redistribute.get("metric", values.metric),
        "import_filter": tuple(filters.get_list("import", _filter_rule)),
        "export_filter": tuple(filters.get_list("export", _filter_rule)),
        "table": kernel.get("table", _table),
        "metric": kernel.get("metric", lambda text: values.whole_number(text, 1, _HIGHEST_METRIC)),
        "sources": tuple(kernel.get_list("source", preferred_source)),
        "set_sysctls": kernel.get("set_sysctls", values.boolean),
    }


def _redistributed_routes(section: Section) -> dict[str, Any]:
    static, kernel = (section.get(key, values.boolean) for key in ("static", "kernel"))
    protocols = tuple(dict.fromkeys(section.get_list("protocols", route_protocols.parse)))
    tables = tuple(dict.fromkeys(section.get_list("tables", _table)))
    if section.has("protocol"):  # which would be taken for the top-level key, misplaced
        section.fail("protocol", "unknown key; did you mean protocols?")
    if len(tables) > _MOST_TABLES:
        section.fail("tables", f"the limit is {_MOST_TABLES}")
    if len(protocols) > _MOST_PROTOCOLS:
        section.fail("protocols", f"the limit is {_MOST_PROTOCOLS}; kernel = true takes them all")
    if tables and static is None and kernel is None and not section.has("protocols"):
        section.fail("tables", "say which of their routes to announce: static, kernel or protocols")
    return {
        "redistribute_static": static,
        "redistribute_kernel": kernel,
        "redistribute_protocols": protocols,
        "redistribute_tables": tables or None,
    }


def _rules(section: Section, folder: Path) -> list[InterfaceRule]:
    settings = (
        section.get("cost", values.cost),
        section.get("hello_interval", values.hello_interval),
        section.get("key_file", partial(_key_file, folder)),
        section.get("passive", values.boolean),
        section.get("ignore", values.boolean),
        section.get("bypass", values.boolean),
        section.get("igmp", values.boolean),
        _measure(section),
        _neighbors(section, link_values.neighbor_address),
    )
    patterns = section.get_list("match", values.interface_pattern)
    if not patterns:
        section.fail(
            "match", 'it is missing; say which interfaces are meant, as in: match = "eth0"'
        )
    return [InterfaceRule(pattern, *settings) for pattern in patterns]


def _passive_pattern(text: str) -> str:
    if text in ("true", "false"):
        raise ValueError('name the interfaces, as in: passive = ["lan*"], or use [[interface]]')
    return values.interface_pattern(text)


def _measure(section: Section) -> tuple[str, ...] | None:
    lists = section.get_list("measure", link_values.measures)
    return tuple(dict.fromkeys(chain(*lists))) if section.has("measure") else None


def _neighbors(section: Section, read: Callable[[str], _T]) -> tuple[_T, ...]:
    return (*section.get_list("neighbors", read), *section.get_list("neighbours", read))


def listen_address(text: str) -> ListenAddress:
    return ListenAddress(*values.host_and_port(text))


def _key_file(folder: Path, text: str) -> KeyFile:
    if re.fullmatch(r"[0-9a-fA-F]{32,}", text):
        raise ValueError("this takes the path of a file with keys, not a key")
    if text.startswith(_CREDENTIAL):
        if not (credentials := os.environ.get("CREDENTIALS_DIRECTORY")):
            raise ValueError("credentials exist only under systemd")
        folder, text = Path(credentials), text.removeprefix(_CREDENTIAL)
    return KeyFile() if text.casefold() in ("none", "false") else keys.read(folder / text)


def _table(text: str) -> int:
    number = MAIN_TABLE if text.casefold() == "main" else values.whole_number(text, 1, 2**32 - 1)
    if number == _LOCAL_TABLE:
        raise ValueError("table 255 is the kernel's own")
    return number


def preferred_source(text: str) -> Address:
    if text.casefold() in ("loopback", "lo"):
        return LOOPBACK
    try:
        return ipaddress.ip_address(text).packed
    except ValueError:
        raise ValueError(f"{text!r} is not an address, nor the word loopback") from None


def _filter_rule(text: str) -> FilterRule:
    parts = _FILTER_RULE.fullmatch(text.casefold())
    if not parts:
        raise ValueError(f"{text!r} is not a rule; write it like 'permit 10.0.0.0/8 le 24'")
    permits = values.choice(parts["verb"], ("permit", "deny")) == "permit"
    within = None if parts["prefix"] == "any" else prefix.parse(parts["prefix"])
    length, most = (within[-1], 8 * len(within) - 8) if within else (0, 128)
    shortest = values.whole_number(parts["ge"] or length, length, most)
    longest = length if parts["exact"] else values.whole_number(parts["le"] or most, shortest, most)
    return FilterRule(permits, within, shortest, longest)
