"""Values as users type them. Each reader raises ValueError with the cause."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Final

from routed.protocol import prefix, wire
from routed.protocol.prefix import Prefix
from routed.protocol.timing import HELLOS_PER_HOLD

_UNITS: Final = {"us": 1e-6, "ms": 1e-3, "": 1.0, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0}
_MAX_METRIC: Final = 2**32 - 1


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def near_miss(word: str, known: Iterable[str]) -> str:
    """The end of a sentence that rejects the word."""
    known = list(known)
    close = get_close_matches(word.casefold(), known, n=1)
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


def whole_number(value: str | float, lowest: int, highest: int) -> int:
    text = str(value).strip().removesuffix(".0")
    if not re.fullmatch(r"\+?[0-9]{1,20}", text) or not lowest <= int(text) <= highest:
        raise ValueError(f"{value!r} is not a whole number from {lowest} to {highest}")
    return int(text)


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
