"""The kernel settings that a router needs."""

from routed.daemon.logs import log
from routed.linux import sysctl


def enable_forwarding() -> None:
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        try:
            if sysctl.ensure(name, 1):
                log.info("turned forwarding on: %s", sysctl.command(name, 1))
        except OSError as error:
            log.warning(
                "forwarding is off and cannot be turned on (%s), so traffic routed through this "
                "host is lost; run `%s`, or set that on the container",
                error.strerror,
                sysctl.command(name, 1),
            )
