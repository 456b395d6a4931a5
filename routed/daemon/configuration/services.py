"""The `[[service]]` sections."""

import ipaddress
import re
from typing import Any, Final, NamedTuple
from urllib.parse import urlsplit

from routed.inputs import values
from routed.inputs.toml_files import Reader, Section
from routed.protocol import prefix
from routed.protocol.prefix import Prefix

MOST_SERVICES: Final = 256
_LONGEST_URL: Final = 2048
_EXAMPLES: Final = "write it like tcp://127.0.0.1:8080 or http://127.0.0.1/health"


class Target(NamedTuple):
    """What a check asks."""

    url: str
    host: str
    port: int
    request: bytes  # empty if the connection is enough


class Service(NamedTuple):
    prefix: Prefix
    check: Target
    metric: int = 0
    interval: float = 0.5
    timeout: float = 0.75
    rise: int = 2
    fall: int = 2


def read(top: Section) -> tuple[Service, ...]:
    sections, found = top.sections("service"), dict[Prefix, Service]()
    if len(sections) > MOST_SERVICES:
        top.fail("service", f"the limit is {MOST_SERVICES}")
    for section in sections:
        given = {key: section.get(key, reader) for key, reader in _OPTIONAL.items()}
        section.has("check")  # so that it is known if the prefix is missing
        own, check = section.require("prefix", prefix.parse), section.require("check", target)
        if own in found:
            section.fail("prefix", f"{prefix.show(own)} has a service already")
        if check.host != "localhost" and own[:-1] == ipaddress.ip_address(check.host).packed:
            cause = "while the service is down, its own address leads to other servers"
            section.fail("check", f"{cause}; ask 127.0.0.1 or another address of this one")
        found[own] = Service(own, check)._replace(
            **{k: v for k, v in given.items() if v is not None}
        )
    return tuple(found.values())


def target(text: str) -> Target:
    if len(text) > _LONGEST_URL:
        raise ValueError(f"the limit is {_LONGEST_URL:,} characters")
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError(f"{text!r} is not a URL of ASCII characters without spaces; {_EXAMPLES}")
    try:
        url = urlsplit(text)
        host, port = url.hostname, url.port
    except ValueError as error:
        raise ValueError(f"{text!r} is not a URL: {error}") from None
    if url.scheme not in ("tcp", "http") or not host:
        raise ValueError(f"{text!r} is not a tcp:// or http:// URL; {_EXAMPLES}")
    if url.username is not None:
        raise ValueError("a check sends no user name or password")
    if port == 0 or (url.scheme == "tcp" and not port):
        raise ValueError(f"{text!r} needs a port from 1 to 65535; {_EXAMPLES}")
    if url.scheme == "tcp" and (url.path.strip("/") or url.query):
        raise ValueError(f"{text!r} has a path, which only an http:// check can ask for")
    try:
        host = host if host == "localhost" else str(ipaddress.ip_address(host))
    except ValueError:
        raise ValueError(f"give an address in place of {host}, as DNS may need routes") from None
    path = (url.path or "/") + (url.query and f"?{url.query}")
    lines = f"GET {path} HTTP/1.1", f"Host: {url.netloc}", "User-Agent: routed", "Connection: close"
    request = "\r\n".join([*lines, "", ""]).encode() if url.scheme == "http" else b""
    return Target(text, host, port or 80, request)


def _seconds(text: str) -> float:
    if not 0.01 <= (seconds := values.duration(text)) <= 3600:
        raise ValueError(f"{text} is out of range; use 10ms to 60min")
    return seconds


def _count(text: str) -> int:
    return values.whole_number(text, 1, 1000)


_OPTIONAL: Final[dict[str, Reader[Any]]] = {
    "metric": values.metric,
    "interval": _seconds,
    "timeout": _seconds,
    "rise": _count,
    "fall": _count,
}
