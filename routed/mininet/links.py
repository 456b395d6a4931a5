"""From the parameters of a Mininet link to the daemon's settings for an interface."""

import glob
import re
from collections.abc import Mapping
from typing import Any, Final

from routed.errors import UserError
from routed.inputs import values
from routed.protocol.messages.wire import MAX_COST

_SWITCHES: Final = ("ignore", "passive")
_SHAPING: Final = ("bw", "delay", "loss", "max_queue_size")
_MBITS_AT_COST_1: Final = 100_000
_MICROSECONDS: Final = {None: 1, "u": 1, "m": 1e3, "": 1e6}  # by the prefix of tc's unit


def _cost_of_bandwidth(mbits: Any) -> float:
    if not isinstance(mbits, int | float) or not mbits > 0:
        raise ValueError(f"{mbits!r} is not a number of Mbit/s above 0")
    return _MBITS_AT_COST_1 / mbits


def _cost_of_delay(delay: Any) -> float:
    time = re.fullmatch(r"(\d+\.?\d*|\.\d+)(?:([mu]?)s(?:ecs?)?)?", str(delay).strip().lower())
    if not time:
        raise ValueError(f"{delay!r} is not a time; write it like '5ms'")
    return float(time[1]) * _MICROSECONDS[time[2]]


_COSTS: Final = {"bw": _cost_of_bandwidth, "delay": _cost_of_delay}


def cost_source(router: str, cost_from: Any) -> str | None:
    if cost_from is None:
        return None
    try:
        # 1/bw is how the same is asked of a topology file.
        return values.choice(str(cost_from).replace("1/bw", "bw"), _COSTS)
    except ValueError as error:
        raise UserError(f"{router}: cost_from: {error}") from None


def updated(params: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An interface's parameters after `config(**changes)`, which replaces its shaping whole."""
    result = {**params, **{key: changes[key] for key in ("cost", *_SWITCHES) if key in changes}}
    if any(changes.get(key) is not None for key in _SHAPING):
        result = {key: value for key, value in result.items() if key not in _SHAPING}
        result |= {key: changes[key] for key in _SHAPING if key in changes}
    return result


def section(name: str, params: Mapping[str, Any], cost_from: str | None) -> dict[str, Any]:
    """An [[interface]] of the daemon's configuration."""
    settings: dict[str, Any] = {"match": glob.escape(name)}
    key = "cost"
    try:
        if params.get(key) is not None:
            settings["cost"] = values.cost(params[key])
        elif cost_from and params.get(key := cost_from) is not None:
            settings["cost"] = max(1, round(min(_COSTS[key](params[key]), MAX_COST)))
        for key in _SWITCHES:
            if params.get(key) is not None:
                is_number = isinstance(params[key], int)  # as mn makes of ignore=1
                settings[key] = bool(params[key]) if is_number else values.boolean(str(params[key]))
    except ValueError as error:
        raise UserError(f"{name}: {key}: {error}") from None
    if settings.get("ignore"):
        settings["igmp"] = False  # or groups would still cross the link
    return settings


def far_end(intf: Any) -> Any:
    """None without a link, and while the link is being made."""
    ends = [getattr(intf.link, end, None) for end in ("intf1", "intf2")]
    return ends[1 - ends.index(intf)] if intf in ends else None
