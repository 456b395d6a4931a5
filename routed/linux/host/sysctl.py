"""The settings under /proc/sys/net, which belong to the network namespace."""

import os
import shlex
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from pyroute2.netlink import rtnl

from routed.linux.netlink import Message

# The groups and types of events about forwarding, `rp_filter` and `ignore_routes_with_linkdown`.
# They also come when an interface appears or is renamed, and when its IPv4 addresses change, on
# which the meaning of `rp_filter` depends. Other settings change without an event.
EVENTS: Final = (
    1 << 23 | 1 << 24 | rtnl.RTMGRP_IPV4_IFADDR,  # RTNLGRP_IPV4_NETCONF and RTNLGRP_IPV6_NETCONF
    (80, 81, rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR),  # RTM_NEWNETCONF and RTM_DELNETCONF
)

_ROOT: Final = Path("/proc/sys/net")


def is_ipv6_address(event: Message) -> bool:
    """Such an event has one of those types, but no bearing on the settings."""
    return event.kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR) and event.body[0] == socket.AF_INET6


def read(name: str) -> int | None:
    """None if the kernel has no such setting."""
    try:
        descriptor = os.open(f"{_ROOT}/{name}", os.O_RDONLY)  # a fifth of what pathlib takes
        try:
            return int(os.read(descriptor, 64))
        finally:
            os.close(descriptor)
    except (OSError, ValueError):
        return None


def ensure(name: str, value: int) -> None:
    """Write only if needed, since containers mount the settings read-only."""
    if read(name) not in (None, value):
        (_ROOT / name).write_text(str(value))


def is_writable(name: str) -> bool:
    return os.access(_ROOT / name, os.W_OK)


def dotted(name: str) -> str:
    return "net." + name.translate(str.maketrans("/.", "./"))


def command(settings: Mapping[str, int]) -> str:
    """What a user would type to set them, in this order."""
    words = (f"{dotted(name)}={value}" for name, value in settings.items())
    return shlex.join(["sysctl", "-w", *words])
