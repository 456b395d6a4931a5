"""All that `routed doctor` checks. It runs in the command's own process, and only reads."""

import re
import shlex
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Final, TypeAlias

from routed.daemon.configuration.settings import Config, InterfaceRule
from routed.daemon.kernel import host_checks, router_id
from routed.daemon.kernel.host_checks import FORWARDING, Host, Problem, listed
from routed.daemon.management import firewall_checks
from routed.daemon.management.reason_codes import (
    CANNOT_LISTEN,
    INTO_TUNNEL,
    LABELS_STOPPED,
    MAYBE_SEPARATE_LINKS,
    NO_NET_RAW,
    NO_NFTABLES,
    OUTRANKED,
    SEPARATE_LINKS,
    TUNNEL_WITHOUT_WAY,
    code_of,
)
from routed.linux.host import networkd, router_advertisements, sysctl
from routed.linux.host.links import Links
from routed.linux.netlink import Netlink
from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nftables import Nftables, NftablesError, NoLibrary
from routed.linux.routing.routes import KernelRoutes
from routed.protocol.routing.engine import ENGINES

Row: TypeAlias = dict[str, Any]

_SMALLEST_IPV6_MTU: Final = 1280
_GRANT_NET_RAW: Final = (
    "install -D -m644 /opt/routed/share/igmp.conf /etc/systemd/system/routed.service.d/igmp.conf"
    " && systemctl daemon-reload && systemctl restart routed  # in a container: --cap-add NET_RAW"
)
_MOST_ROUTES: Final = 20  # of each kind of problem
# By reason code: the check, whether traffic is lost, and what to do where no command cures it.
_ROUTE_PROBLEMS: Final = {
    OUTRANKED: ("routes", True, "if that is meant, deny the prefix in filter.import"),
    SEPARATE_LINKS: ("subnets", True, "give one of the two links another subnet"),
    MAYBE_SEPARATE_LINKS: ("subnets", False, "unless it is on that link, give one another subnet"),
    INTO_TUNNEL: ("tunnels", False, "its origin need not announce it"),
    TUNNEL_WITHOUT_WAY: ("tunnels", True, "add such a route, or raise the tunnel's cost"),
}
_FLAGS_BY_REASON: Final = {
    "own_id": "--router-id NEW_NAME",
    "no_key": "--key-file COPY_OF_THIS_ROUTERS_KEYS  # on the neighbour",
    "wrong_key": "--key-file COPY_OF_ITS_KEYS",
    "unexpected_key": "--key-file COPY_OF_ITS_KEYS",
}


@dataclass
class DaemonState:
    """The rows of `routed show`, from a daemon of any release."""

    interfaces: list[Row] = field(default_factory=list)
    neighbors: list[Row] = field(default_factory=list)
    routes: list[Row] = field(default_factory=list)
    bypasses: list[Row] = field(default_factory=list)
    routers: list[Row] = field(default_factory=list)
    igmp: list[Row] = field(default_factory=list)
    services: list[Row] = field(default_factory=list)
    status: list[Row] = field(default_factory=list)

    def as_config(self) -> Config:
        """One that selects the same interfaces."""
        rules = tuple(
            InterfaceRule(re.sub(r"[*?\[]", r"[\g<0>]", row["interface"]), passive=is_passive)
            for row in self.interfaces
            for is_passive in [row["state"] == "passive"]
        )
        return Config(tuple(rule.pattern for rule in rules), rules)


def examine(config: Config, daemon: DaemonState | None) -> tuple[list[str], list[Problem]]:
    """The interfaces that were checked, and the problems, the worst first."""
    with closing(Netlink()) as commands:
        links = Links(commands).by_index.values()
        host = Host.divide(links, config)
        uplinks = router_advertisements.interfaces(commands)
        is_privileged = KernelRoutes(commands, config.table).may_write()
    state = daemon or DaemonState()
    versions = {6 if ":" in row["prefix"] else 4 for row in state.routes}
    versions.update(filter(host.has_address, FORWARDING))
    if not (daemon or versions):
        versions = set(FORWARDING)
    name = daemon.status[0]["router"] if daemon else config.router_id or router_id.derive(links)
    settings = host_checks.find_problems(host, versions, uplinks, name)
    problems = [
        *(settings if daemon else (_before_the_start(problem, config) for problem in settings)),
        *_interfaces(host, state, 6 in versions),
        *_unequal_mtus(host, state),
        *_neighbors(state),
        *_routes(state),
        *_services(state),
        *_nftables(state),
        *_bypasses(state),
        *_igmp(state),
        *_networkd(host),
    ]
    if is_privileged:
        working = {row["interface"] for row in state.neighbors if row["state"] == "up"}
        problems += firewall_checks.find_problems(host.active, versions, working)
    elif daemon:
        message = "the firewall was not checked, which takes CAP_NET_ADMIN"
        problems.append(Problem("capabilities", message, "sudo routed doctor", False))
    else:
        message = (
            "without CAP_NET_ADMIN no daemon can start, and the firewall was not checked; "
            "a container needs --cap-add NET_ADMIN"
        )
        problems.insert(0, Problem("capabilities", message, "sudo routed doctor", True))
    names = sorted(link.name for link in host.selected)
    return names, sorted(problems, key=lambda problem: not problem.loses_traffic)


def _before_the_start(problem: Problem, config: Config) -> Problem:
    if config.set_sysctls and problem.settings and all(map(sysctl.is_writable, problem.settings)):
        message = f"{problem.message}; the daemon corrects that when it starts"
        return problem._replace(message=message, loses_traffic=False)
    return problem


def _set_mtu(name: str, mtu: int) -> str:
    return shlex.join(["ip", "link", "set", "dev", name, "mtu", str(mtu)])


def _interfaces(host: Host, daemon: DaemonState, carries_ipv6: bool) -> Iterator[Problem]:
    if not host.selected:
        names = listed([link.name for link in host.others])
        message = f"no interface matches; this host has {names or 'none'}"
        yield Problem("interfaces", message, None, True)
    # A daemon of an older release has no such field, and sends IPv6 where IPv4 goes.
    is_ipv6_cut = any(
        row["status"] == "correct" and row.get("ipv6_distance") is None for row in daemon.routers
    )
    for link in host.active:
        if not link.is_up or (link.addresses and not carries_ipv6):
            continue
        effect = "so IPv6 cannot cross it" if link.addresses else "and it has no IPv4 address"
        loses, switch = is_ipv6_cut or not link.addresses, f"ipv6/conf/{link.name}/disable_ipv6"
        if link.mtu < _SMALLEST_IPV6_MTU:
            message = f"the MTU of {link.name}, {link.mtu}, is too small for IPv6, {effect}"
            yield Problem("mtu", message, _set_mtu(link.name, _SMALLEST_IPV6_MTU), loses)
        elif sysctl.read(switch):
            message = f"IPv6 is off on {link.name}, {effect}"
            yield Problem("interfaces", message, sysctl.command({switch: 0}), loses)
    for row in daemon.interfaces:
        if code_of(row) == CANNOT_LISTEN:
            yield Problem("interfaces", f"{row['interface']}: {row['reason']}", None, True)


def _unequal_mtus(host: Host, daemon: DaemonState) -> Iterator[Problem]:
    for link in host.active:
        on_link = (row for row in daemon.neighbors if row["interface"] == link.name)
        known = [(row["mtu"], row["router"]) for row in on_link if row.get("mtu")]
        mtu, router = min(known, default=(link.mtu, ""))
        if mtu != link.mtu:
            message = (
                f"the MTU of {link.name} is {link.mtu} and that of its neighbour {router} is "
                f"{mtu}, so larger packets are lost; change one of the two"
            )
            yield Problem("mtu", message, _set_mtu(link.name, mtu), True)


def _neighbors(daemon: DaemonState) -> Iterator[Problem]:
    for row in daemon.neighbors:
        who, reason = f"{row['router'] or row['address']} on {row['interface']}", row["reason"]
        if row["state"] == "refused":
            yield Problem("neighbors", f"{who} is refused: {reason}", _cure_for_refusal(row), True)
        elif row["state"] == "unanswered":
            yield Problem("neighbors", f"{who} is named, but {reason}", None, False)
        elif row["state"] == "connecting" and row["age_seconds"] > row["hold_seconds"]:
            yield Problem("neighbors", f"{who} does not come up: {reason}", None, False)


def _cure_for_refusal(row: Row) -> str | None:
    """The flag to start a daemon with. That of an older release gives no code, and gets none."""
    flag = _FLAGS_BY_REASON.get(row.get("reason_code") or "")
    if row.get("reason_code") == "protocol" and row["protocol"] in ENGINES:
        flag = f"--protocol {row['protocol']}"
    elif row.get("reason_code") == "off_link" and ":" not in row["address"]:
        flag = f"--neighbor {shlex.quote(row['address'] + '%' + row['interface'])}"
    return flag and f"routed run ... {flag}"


def _routes(daemon: DaemonState) -> Iterator[Problem]:
    for code, (check, loses_traffic, advice) in _ROUTE_PROBLEMS.items():
        rows = [row for row in daemon.routes if row.get("reason_code") == code]
        for row in rows[:_MOST_ROUTES]:
            reason = row["reason"].removesuffix("; see `routed doctor`")
            yield Problem(check, f"{row['prefix']}: {reason}; {advice}", row["cure"], loses_traffic)
        if more := len(rows[_MOST_ROUTES:]):
            message = f"`routed show routes` has {more:,} more of that kind"
            yield Problem(check, message, None, loses_traffic)


def _services(daemon: DaemonState) -> Iterator[Problem]:
    for row in daemon.services:
        if row["state"] == "down":
            yield Problem(
                "services", f"the service {row['prefix']} is down: {row['reason']}", None, False
            )


def _bypasses(daemon: DaemonState) -> Iterator[Problem]:
    cure = "let frames for b2:b0:* cross the link, or set bypass = false for its interface"
    for row in daemon.interfaces:
        if problem := row.get("label_problem"):
            yield Problem("bypasses", f"{problem}, so bypasses avoid that link", cure, False)
    for row in daemon.bypasses:
        if code_of(row) == LABELS_STOPPED:
            link = f"the link to {row['router']} on {row['interface']}"
            yield Problem("bypasses", f"{link} is unprotected: {row['reason']}", cure, False)


def _nftables(daemon: DaemonState) -> Iterator[Problem]:
    reasons = (row["reason"] for row in daemon.bypasses if code_of(row) == NO_NFTABLES)
    cause = next(reasons, "").split(": ", 1)[-1]
    lacking, cures = "bypasses, no groups and no transit filter", []
    try:
        NftSocket().close()
        Nftables(with_events=False).close()
    except NoLibrary as error:
        lacking = lacking if cause else "groups"  # older releases need it for all three
        cause, cures = str(error), ["apt install libnftables1"]
    except NftablesError as error:
        cause, cures = str(error), ["modprobe nf_tables"]
    if cause:
        message = f"there are no {lacking}: {cause}"
        cures += ["routed reload"] * bool(daemon.interfaces)
        yield Problem("nftables", message, " && ".join(cures), False)


def _igmp(daemon: DaemonState) -> Iterator[Problem]:
    for row in daemon.igmp:
        if reason := row["reason"]:
            message = f"hosts on {row['interface']} get no multicast: {reason}"
            cure = _GRANT_NET_RAW if code_of(row) == NO_NET_RAW else None
            yield Problem("igmp", message, cure, True)


def _networkd(host: Host) -> Iterator[Problem]:
    names = [link.name for link in host.active if networkd.manages(link.index)]
    if names and (settings := networkd.removals_in_force()):
        message = (
            f"systemd-networkd removes the daemon's routes or rules whenever it configures "
            f"{listed(names)}, and packets are lost until they are restored"
        )
        lines = shlex.join(["[Network]", *(f"{name}=no" for name in settings)])
        cure = (
            f"mkdir -p {networkd.DROP_IN.parent} && printf '%s\\n' {lines} >>{networkd.DROP_IN}"
            " && systemctl restart systemd-networkd"
        )
        yield Problem("networkd", message, cure, False)
