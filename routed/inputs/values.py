"""Values as users type them. Each reader raises ValueError with the cause."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Final

from routed.algorithms.lsrp import Holds
from routed.algorithms.state import STATUS_NAMES
from routed.protocol import prefix
from routed.protocol.messages import wire
from routed.protocol.prefix import Prefix
from routed.protocol.timing import HELLOS_PER_HOLD

_UNITS: Final = {
    "us": 1e-6,
    "ms": 1e-3,
    "": 1.0,
    "s": 1.0,
    "sec": 1.0,
    "m": 60.0,
    "min": 60.0,
    "h": 3600.0,
}
_CLOCK_RATIO: Final = 1.001  # of the fastest clock to the slowest
LSRP_DELAY: Final = 0.002
LONGEST_LEASE: Final = 366 * 86400
_MAX_METRIC: Final = 2**32 - 1


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def near_miss(word: str, known: Iterable[str]) -> str:
    """The end of a sentence that rejects the word."""
    known = list(known)
    close = get_close_matches(word.casefold()[:100], known, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


def choice(text: str, known: Iterable[str]) -> str:
    word, known = text.strip().casefold(), list(known)
    if word not in known:
        raise ValueError(f"{text!r} is not known; {near_miss(word, known)}")
    return word


def duration(value: str | float) -> float:
    """Seconds, from 0.5, '0.5', '500ms' or '2 min'."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]*)", str(value).strip().lower())
    if not match or match[2] not in _UNITS or math.isinf(float(match[1])):
        raise ValueError(f"{value!r} is not a duration; write seconds like 0.5, or 500ms")
    return float(match[1]) * _UNITS[match[2]]


def hello_interval(value: str | float) -> float:
    seconds = duration(value)
    shortest, longest = (ms / HELLOS_PER_HOLD for ms in (wire.MIN_HOLD_MS, wire.MAX_HOLD_MS))
    if not shortest <= seconds * 1000 <= longest:
        raise ValueError(f"{value} is out of range; use {shortest:g}ms to {longest / 1000:g}s")
    return seconds


def restart_time(text: str) -> float:
    if not 1 <= (seconds := duration(text)) <= 1800:
        raise ValueError(f"{text} is out of range; use 1s to 30min")
    return seconds


def lease(text: str) -> float:
    if not 0.1 <= (seconds := duration(text)) <= LONGEST_LEASE:
        raise ValueError(f"{text} is out of range; use 100ms to a year")
    return seconds


def overload_allowance(text: str) -> float:
    if not 0 <= (seconds := duration(text)) <= 3600:
        raise ValueError(f"{text} is out of range; use 0 to 60min")
    return seconds


def interface_pattern(text: str) -> str:
    if "/" in text:
        return prefix.show(prefix.parse(text))
    if not re.fullmatch(r"[^\s,]+", text.strip()):
        raise ValueError(f"{text!r} is not one interface name or pattern, such as eth0 or eth*")
    return text.strip()


def whole_number(value: str | float, lowest: int, highest: int) -> int:
    text = str(value).strip().removesuffix(".0")
    if not re.fullmatch(r"\+?[0-9]{1,20}", text) or not lowest <= int(text) <= highest:
        raise ValueError(f"{value!r} is not a whole number from {lowest} to {highest}")
    return int(text)


def boolean(text: str) -> bool:
    return choice(text, ("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")


def share(text: str) -> float:
    """From 0 up to but not including 1, written as 0.3 or 30%."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e-\d+)?|\.\d+)\s*(%?)", text.strip())
    if not match or (fraction := float(match[1]) / (100 if match[2] else 1)) >= 1:
        raise ValueError(f"{text!r} is not a share below 1; write it like 0.3 or 30%")
    return fraction


def status(text: str) -> int:
    word = text.strip().casefold()
    word = {"ghost": "freezing", "erroneous": "freezing"}.get(word, word)
    return STATUS_NAMES.index(choice(word, STATUS_NAMES))


def distance(text: str) -> int:
    return whole_number(text, 0, wire.MAX_DISTANCE - 1)


def lsrp_holds(ds: float | None, dc: float | None, dsc: float | None, delay: float | None) -> Holds:
    """Each wave must be able to overtake the one before, even if its messages are the slower."""
    given = {"ds": ds, "dc": dc, "dsc": dsc}
    holds = Holds(**{name: seconds for name, seconds in given.items() if seconds is not None})
    delay = LSRP_DELAY if delay is None else delay
    for slower, faster in (("ds", "dc"), ("dc", "dsc")):
        long, short = getattr(holds, slower), getattr(holds, faster)
        if not long > _CLOCK_RATIO * (short + delay):
            raise ValueError(
                f"LSRP needs {slower} > {faster} + delay, but {slower} is {long * 1000:g} ms, "
                f"{faster} {short * 1000:g} ms and the delay {delay * 1000:g} ms"
            )
    return holds


def cost(value: str | float) -> int:
    return whole_number(value, 1, wire.MAX_COST)


def metric(value: str | float) -> int:
    return whole_number(value, 0, _MAX_METRIC)


def announced_prefix(text: str) -> tuple[Prefix, int]:
    """PREFIX, or PREFIX=METRIC."""
    network, has_metric, number = text.partition("=")
    return prefix.parse(network), metric(number) if has_metric else 0


def router_id(text: str) -> str:
    if not wire.is_name(text.strip()):
        raise ValueError(f"{text!r} is not 1 to {wire.MAX_NAME_BYTES} bytes of printable text")
    return text.strip()


def host_and_port(text: str) -> tuple[str, int]:
    host, has_port, port = text.strip().rpartition(":")
    if not has_port or (":" in host and not host.startswith("[")):
        raise ValueError(f"{text!r} is not HOST:PORT; write it like 127.0.0.1:9464 or [::]:9464")
    return host.strip("[]") or "0.0.0.0", whole_number(port, 1, 65535)
