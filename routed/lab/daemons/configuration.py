"""What a lab's daemon is started with: the lab's own settings, and the user's on top of them."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, Self

from routed.daemon.configuration.file import ConfigSource
from routed.daemon.configuration.settings import MAIN_TABLE
from routed.errors import UserError
from routed.inputs import engine_files
from routed.inputs.text_files import read_text
from routed.lab.network.nodes import HOST_INTERFACE
from routed.lab.network.survey import ROUTED_INTERFACES

HOST_SECTION: Final = {"match": HOST_INTERFACE, "passive": True, "igmp": True}

_PATH_KEYS: Final = ("key_file", "socket")
# A file may give one value in place of such a list.
_LIST_KEYS: Final = (
    *("interfaces", "interface", "announce", "join", "pin", "igmp", "neighbors", "neighbours"),
    *("import", "export", "protocols", "tables", "source", "service", "passive"),
)


@dataclass(frozen=True)
class UserSettings:
    flags: Sequence[str] = ()
    config: Mapping[str, Any] = field(default_factory=dict)  # as from a TOML file

    def __bool__(self) -> bool:
        return bool(self.flags or self.config)

    @property
    def chooses_protocol(self) -> bool:
        return "protocol" in self.config or any(f.startswith("--protocol") for f in self.flags)

    def under(self, other: Self) -> "UserSettings":
        """The other's values win, and its lists come first."""
        return UserSettings([*self.flags, *other.flags], merge(self.config, other.config))

    def with_lab_flags(self, lab_flags: Iterable[str]) -> list[str]:
        """The lab's flags would override the user's file, so those that it sets are left out."""
        keys = {*self.config, *(f"lsrp_{key}" for key in self.config.get("lsrp", ()))}

        def key(flag: str) -> str:
            return flag.partition("=")[0].removeprefix("--").removeprefix("no-").replace("-", "_")

        return [*(flag for flag in lab_flags if key(flag) not in keys), *self.flags]


def read_config(path: Path) -> dict[str, Any]:
    """Checked as the daemon would, so that an error names the user's file and not the lab's."""
    config = ConfigSource(path, {"patterns": (ROUTED_INTERFACES,)}).read()
    if config.router_id:
        raise UserError(f"{path}: router_id: in a lab, the topology names the routers")
    if config.table != MAIN_TABLE:
        raise UserError(f"{path}: kernel.table: a lab checks the routes of the main table")
    return _normalized(tomllib.loads(read_text(path)), path.absolute().parent)


def _normalized(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With one spelling for each key, and paths that hold from anywhere."""

    def value_of(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _normalized(value, folder)
        if isinstance(value, list):
            return [value_of(key, item) for item in value]
        if key in _PATH_KEYS and str(value).strip().casefold() not in ("none", "false"):
            return str(folder / str(value).strip())
        if key == "protocol" and engine_files.is_file(str(value)):
            return engine_files.locate(str(value), folder)
        return value if isinstance(value, int | float) else str(value)

    plain = {key.strip().casefold().replace("-", "_"): value for key, value in table.items()}
    return {key: value_of(key, value) for key, value in plain.items()}


def merge(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**lower, **upper}
    for key in lower.keys() & upper.keys():
        both = upper[key], lower[key]
        if any(isinstance(value, list) for value in both) or key in _LIST_KEYS:
            both = both[::-1] if key == "announce" else both  # where the last metric counts
            merged[key] = [x for value in both for x in (value if type(value) is list else [value])]
        elif isinstance(upper[key], dict):
            merged[key] = merge(lower[key], upper[key])
    return merged


def as_toml(table: Mapping[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _assignments(table))


def _assignments(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{key} = {_toml_value(value)}" for key, value in table.items())


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_assignments(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
