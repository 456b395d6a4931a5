"""Finds the sysctls that keep a host from routing. It only reads.

The daemon corrects what it may and warns of the rest, and `routed doctor` prints the same findings.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Final, NamedTuple

from routed.daemon.configuration.settings import Config
from routed.daemon.kernel.multicast import APPLICATIONS, TREES
from routed.linux.host import flow_hashing, kernel_version, sysctl
from routed.linux.host.links import Link
from routed.protocol import prefix

CHECKS: Final = (
    "forwarding",
    "accept_ra",
    "rp_filter",
    "arp_ignore",
    "multicast",
    "linkdown",
)  # that can lose traffic
QUIET_CHECKS: Final = ("linkdown", "multipath")  # nearly every host needs their corrections
FORWARDING: Final = {4: "ipv4/ip_forward", 6: "ipv6/conf/all/forwarding"}
ADDRESS_SIZES: Final = {4: 4, 6: 16}

_STRICT: Final = 1  # rp_filter
_LOOSE: Final = 2
_SAME_SUBNET_ONLY: Final = 2  # arp_ignore
UNLESS_FORWARDING: Final = 1  # accept_ra
_EVEN_IF_FORWARDING: Final = 2


class Problem(NamedTuple):
    check: str
    message: str
    cure: str | None  # a shell command
    loses_traffic: bool
    settings: Mapping[str, int] = {}  # the cure, if it is one that the daemon applies by itself


class Host(NamedTuple):
    """Its links, by what they are to the daemon."""

    active: list[Link]
    passive: list[Link]
    loopback: list[Link]
    multicast: list[Link]
    others: list[Link]

    @classmethod
    def divide(cls, links: Iterable[Link], config: Config) -> "Host":
        host = cls([], [], [], [], [])
        for link in links:
            if link.is_loopback:
                host.loopback.append(link)
            elif link.name == APPLICATIONS:
                host.multicast.append(link)
            elif link.bridged or link.name == TREES:
                continue  # the kernel routes nothing that arrives there
            elif config.selects(link):
                (host.passive if config.settings(link).passive else host.active).append(link)
            else:
                host.others.append(link)
        return host

    @property
    def selected(self) -> list[Link]:
        return self.active + self.passive

    def has_address(self, version: int) -> bool:
        """One that the daemon would announce."""
        addresses = (a for link in self.selected + self.loopback for a in link.addresses.values())
        return any(a.is_global and len(a.address) == ADDRESS_SIZES[version] for a in addresses)


def find_problems(
    host: Host, versions: Collection[int], uplinks: Collection[int], router_id: str
) -> list[Problem]:
    """The network carries the IP `versions`. The `uplinks` must hear router advertisements."""
    return [
        *_ipv4_forwarding(host, 4 in versions),
        *_ipv6_forwarding(host, 6 in versions, uplinks),
        *_reverse_path_filter(host, 4 in versions),
        *_arp_ignore(host),
        *routes_without_carrier([link.name for link in host.active]),
        *_lans_without_carrier(host),
        *_flow_hashing(router_id),
        *_multicast(host),
    ]


def forwards(version: int, name: str) -> bool:
    """Whether the kernel passes on the packets that arrive on that interface."""
    if version == 4:
        return sysctl.read(f"ipv4/conf/{name}/forwarding") != 0
    # An interface's own `forwarding` only decides whether it acts as a router or as a host.
    return sysctl.read(FORWARDING[6]) != 0 or bool(
        sysctl.read(f"ipv6/conf/{name}/force_forwarding")
    )


def routes_ipv4_via_ipv6() -> bool:
    return kernel_version.is_at_least(5, 2)


def _ipv4_setting(link: Link, name: str) -> int:
    """The higher of `all` and the interface's own value counts."""
    return max(sysctl.read(f"ipv4/conf/{scope}/{name}") or 0 for scope in ("all", link.name))


def _peers_without_subnet(link: Link) -> bool:
    """Whether the protocol itself runs over unnumbered IPv4 there."""
    return link.is_unnumbered and not any(prefix.is_link_local(a) for a, _ in link.addresses)


def _ignores_arp(link: Link) -> bool:
    is_strict = _ipv4_setting(link, "arp_ignore") == _SAME_SUBNET_ONLY
    return is_strict and bool(link.hardware_address) and _peers_without_subnet(link)


def why_unheard(link: Link) -> str | None:
    """What on this host keeps neighbours on that link away."""
    if _peers_without_subnet(link) and _ipv4_setting(link, "rp_filter"):
        return "rp_filter drops hellos from outside its subnets; see `routed doctor`"
    if _ignores_arp(link):
        return "arp_ignore keeps it from answering outside its subnets; see `routed doctor`"
    return None


def listed(names: Collection[str]) -> str:
    first = sorted(names)[:5]
    return ", ".join(first) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _correctable(check: str, message: str, settings: dict[str, int], loses: bool) -> Problem:
    return Problem(check, message, sysctl.command(settings), loses, settings)


def _ipv4_forwarding(host: Host, is_carried: bool) -> Iterator[Problem]:
    names = [link.name for link in host.selected if not forwards(4, link.name)]
    if sysctl.read(FORWARDING[4]) == 0:
        loses = is_carried and bool(names)
        yield _correctable("forwarding", "IPv4 forwarding is off", {FORWARDING[4]: 1}, loses)
    elif names:
        settings = {f"ipv4/conf/{name}/forwarding": 1 for name in names}
        message = f"IPv4 forwarding is off on {listed(names)}"
        yield _correctable("forwarding", message, settings, is_carried)


def _ipv6_forwarding(host: Host, is_carried: bool, uplinks: Collection[int]) -> Iterator[Problem]:
    """Turning it on deletes the advertised routes of each interface whose `accept_ra` is not 2."""
    is_off = sysctl.read(FORWARDING[6]) == 0
    # An advertisement may be yet to come. On the daemon's own links it would override routing.
    listeners = [link for link in host.selected if link.index in uplinks]
    listeners += (link for link in host.others if is_off or link.index in uplinks)
    names = [
        link.name
        for link in listeners
        if sysctl.read(f"ipv6/conf/{link.name}/accept_ra") == UNLESS_FORWARDING
        and (is_off or sysctl.read(f"ipv6/conf/{link.name}/forwarding"))
    ]
    settings = {f"ipv6/conf/{name}/accept_ra": _EVEN_IF_FORWARDING for name in names}
    if is_off:
        loses = is_carried and not all(forwards(6, link.name) for link in host.selected)
        settings[FORWARDING[6]] = 1
        yield _correctable("forwarding", "IPv6 forwarding is off", settings, loses)
    elif names:
        message = (
            f"router advertisements are ignored on {listed(names)} because forwarding is on, "
            "so the host loses the IPv6 routes and addresses that they give"
        )
        yield _correctable("accept_ra", message, settings, True)


def _reverse_path_filter(host: Host, is_carried: bool) -> Iterator[Problem]:
    """The higher of `all` and an interface's own value counts. Lowering it is left to the user."""

    def setting(scope: str) -> str:
        return f"ipv4/conf/{scope}/rp_filter"

    shared = sysctl.read(setting("all")) or 0
    numbered, unnumbered = [], []
    for link in host.active:
        mode = max(shared, sysctl.read(setting(link.name)) or 0)
        has_ipv4 = any(len(a.address) == 4 for a in link.addresses.values())
        if mode and (not has_ipv4 or _peers_without_subnet(link)):
            unnumbered.append(link.name)
        elif mode == _STRICT:
            numbered.append(link.name)
    if not (numbered or unnumbered):
        return
    message = (
        f"rp_filter is strict on {listed(numbered + unnumbered)}, "
        "which drops packets whose replies take another way"
    )
    settings = {setting(name): _LOOSE for name in numbered} | {setting(n): 0 for n in unnumbered}
    if unnumbered:
        message += " (without an IPv4 address on the link, even 2 is strict)"
    if deaf := [
        link.name for link in host.active if link.name in unnumbered and link.is_unnumbered
    ]:
        message = f"rp_filter drops the neighbours' hellos on {listed(deaf)}, which has no subnet"
    if unnumbered and shared:
        for link in host.passive + host.others:  # so that they keep their protection
            if (sysctl.read(setting(link.name)) or 0) < shared:
                settings[setting(link.name)] = shared
        settings[setting("all")] = 0
    up = {link.name for link in host.selected + host.others if link.is_up}
    loses = bool(deaf) or (is_carried and len(up) > 1 and not up.isdisjoint(numbered + unnumbered))
    yield Problem("rp_filter", message, sysctl.command(settings), loses)


def _arp_ignore(host: Host) -> Iterator[Problem]:
    if names := [link.name for link in host.active if _ignores_arp(link)]:
        settings = [f"ipv4/conf/{scope}/arp_ignore" for scope in ("all", *names)]
        strict = {name: 1 for name in settings if sysctl.read(name) == _SAME_SUBNET_ONLY}
        message = f"arp_ignore hides {listed(names)}, which has no subnet, from the neighbours"
        yield Problem("arp_ignore", message, sysctl.command(strict), True)


def routes_without_carrier(names: Collection[str]) -> Iterator[Problem]:
    # For IPv6, writing `all` sets each interface instead.
    is_on_for_ipv4 = sysctl.read("ipv4/conf/all/ignore_routes_with_linkdown")
    wanted = (
        f"{family}/conf/{name}/ignore_routes_with_linkdown"
        for name in names
        for family in (("ipv6",) if is_on_for_ipv4 else ("ipv4", "ipv6"))
    )
    if settings := {name: 1 for name in wanted if sysctl.read(name) == 0}:
        message = "the kernel does not fail over by itself when a link loses its carrier"
        yield _correctable("linkdown", message, settings, False)


def _lans_without_carrier(host: Host) -> Iterator[Problem]:
    """The kernel's route to the subnet would outrank the one through the LAN's other router."""
    for problem in routes_without_carrier([link.name for link in host.passive]):
        names = {setting.split("/")[2] for setting in problem.settings}
        is_cut = any(x.is_up and not x.has_carrier for x in host.passive if x.name in names)
        message = f"without a carrier on {listed(names)}, its subnet is reached in no other way"
        yield problem._replace(message=message, loses_traffic=is_cut)


def _flow_hashing(router_id: str) -> Iterator[Problem]:
    """What a user has chosen stays. Only policy 1 is named then, since it spreads too little."""
    wanted, settings = flow_hashing.settings(router_id), dict[str, int]()
    for family in ("ipv4", "ipv6"):
        fields, policy = (f"{family}/fib_multipath_hash_{name}" for name in ("fields", "policy"))
        if sysctl.read(fields) is None:  # before Linux 5.14
            continue
        cure = {name: wanted[name] for name in (fields, policy)}
        if sysctl.read(policy) == 0:
            settings |= cure
        elif sysctl.read(policy) == 1:
            message = f"with {family} hash policy 1, flows may be spread at their first router only"
            yield Problem("multipath", message, sysctl.command(cure), False)
    if sysctl.read(flow_hashing.SEED) == 0:
        settings[flow_hashing.SEED] = wanted[flow_hashing.SEED]
    if settings:
        yield _correctable("multipath", "flows do not spread over equal paths", settings, False)


def _multicast(host: Host) -> Iterator[Problem]:
    for link in host.multicast:
        own, settings = f"ipv4/conf/{link.name}", {}
        if not any(sysctl.read(f"{scope}/accept_local") for scope in (own, "ipv4/conf/all")):
            settings[f"{own}/accept_local"] = 1
        if _ipv4_setting(link, "rp_filter") == _STRICT:
            settings[f"{own}/rp_filter"] = _LOOSE
        if settings:
            message = f"{link.name} drops IPv4 packets that other members send to a group"
            yield _correctable("multicast", message, settings, True)
