"""For `routed doctor`: the firewall rules that stop the protocol, or the traffic that it routes."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from ipaddress import ip_network
from itertools import permutations
from typing import Final, NamedTuple

from routed.daemon.kernel.host_checks import Problem, listed
from routed.linux.firewall import evaluation, rulesets
from routed.linux.firewall.evaluation import ACCEPT, DROP, Packet
from routed.linux.firewall.rulesets import Hook, Table
from routed.linux.host.links import Link
from routed.linux.nft.nft_program import NotInstalled, ProgramError
from routed.linux.nft.nftables import NftablesError
from routed.protocol import prefix
from routed.protocol.messages import wire

_FAMILIES: Final = {4: "ip", 6: "ip6"}
_DIRECTIONS: Final = {"prerouting": "i", "input": "i", "output": "o", "postrouting": "o"}
_MOST_PAIRS: Final = 12  # of so many interfaces, for forwarded traffic


class Traffic(NamedTuple):
    name: str
    packets: Sequence[Packet]
    nft_match: str
    iptables_matches: Sequence[str]


def _hello(family: str, source: str, group: bytes) -> Traffic:
    facts = {
        "saddr": ip_network(source),
        "daddr": ip_network(group),
        "daddr_type": "multicast",
        "sport": wire.PORT,
        "dport": wire.PORT,
        "ttl": 255,
        "state": "new",
    }
    matches = f"udp dport {wire.PORT}", [f"-p udp --dport {wire.PORT}"]
    return Traffic(f"UDP port {wire.PORT}", [Packet(family, "udp", facts)], *matches)


def _neighbor_discovery() -> Traffic:
    common = {"saddr": ip_network("fe80::/64"), "ttl": 255, "state": "untracked"}
    kinds = (
        ("nd-neighbor-solicit", "ff02::1:ff00:0/104", "multicast"),
        ("nd-neighbor-advert", "fe80::/64", None),
    )
    packets = [
        Packet("ip6", "icmpv6", common | {"type": kind, "daddr": ip_network(to), "daddr_type": way})
        for kind, to, way in kinds
    ]
    nft_match = "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert }"
    iptables_matches = [f"-p ipv6-icmp --icmpv6-type {number}" for number in (135, 136)]
    return Traffic("IPv6 neighbour discovery", packets, nft_match, iptables_matches)


def _needed_on(link: Link) -> list[Traffic]:
    addresses = [a.address for a in link.addresses.values()]
    if any(len(a) == 4 for a in addresses) and not any(map(prefix.is_link_local, addresses)):
        return [_hello("ip", "0.0.0.0/0", wire.GROUP_IPV4)]
    return [_hello("ip6", "fe80::/64", wire.GROUP_IPV6), _neighbor_discovery()]


def find_problems(
    links: Sequence[Link], versions: Collection[int], working: Collection[str]
) -> Iterator[Problem]:
    """A mere doubt is dropped for the `working` interfaces, on which a neighbour is up."""
    try:
        tables, unread = rulesets.read()
    except (ProgramError, NftablesError) as error:
        cure = "apt install nftables" if isinstance(error, NotInstalled) else None
        yield Problem("firewall", f"the firewall was not checked: {error}", cure, False)
        return
    for cause in unread:
        yield Problem("firewall", f"the firewall was not checked in {cause}", None, False)
    for table in tables:
        for hook in table.hooks:
            if hook.name not in (*_DIRECTIONS, "forward") or table.family in ("netdev", "bridge"):
                yield from _below_ip(table, hook, links)
            elif hook.name in _DIRECTIONS:
                yield from _protocol(table, hook, links, working)
            else:
                yield from _forwarded(table, hook, [link.name for link in links], versions)


def _below_ip(table: Table, hook: Hook, links: Sequence[Link]) -> Iterator[Problem]:
    """Such a chain is for one device or for bridges, which the listing does not always say."""
    if table.family == "bridge" and all(link.kind != "bridge" for link in links):
        return
    if any(
        DROP in _verdicts(table, hook, Packet(family, None, {})) for family in _FAMILIES.values()
    ):
        message = f"{_describe(table, hook)} was not checked, and may drop frames at {hook.name}"
        yield Problem("firewall", message, None, False)


def _verdicts(table: Table, hook: Hook, packet: Packet, **interfaces: str) -> set[str]:
    return evaluation.verdicts(table, hook, packet._replace(facts={**packet.facts, **interfaces}))


def _protocol(
    table: Table, hook: Hook, links: Sequence[Link], working: Collection[str]
) -> Iterator[Problem]:
    direction = _DIRECTIONS[hook.name]
    stopped: dict[tuple[str, bool], tuple[Traffic, list[str]]] = {}
    for link in links:
        place = {f"{direction}ifname": link.name}
        for traffic in _needed_on(link):
            outcomes = [_verdicts(table, hook, packet, **place) for packet in traffic.packets]
            is_certain = {DROP} in outcomes
            if is_certain or ({ACCEPT, DROP} in outcomes and link.name not in working):
                stopped.setdefault((traffic.name, is_certain), (traffic, []))[1].append(link.name)
    for (_, is_certain), (traffic, names) in stopped.items():
        verb = "drops" if is_certain else "was not checked in full, and may drop"
        message = f"{_describe(table, hook)} {verb} {traffic.name} on {listed(names)}"
        yield Problem(
            "firewall", message, _cure(table, hook, traffic, names, direction), is_certain
        )


def _forwarded(
    table: Table, hook: Hook, names: list[str], versions: Collection[int]
) -> Iterator[Problem]:
    """Only if it lets nothing at all pass between two interfaces. All else is taken for policy."""
    packets = [Packet(_FAMILIES[version], None, {"state": "new"}) for version in versions]
    for incoming, outgoing in permutations(names[:_MOST_PAIRS], 2):
        if any(
            _verdicts(table, hook, p, iifname=incoming, oifname=outgoing) == {DROP} for p in packets
        ):
            message = f"{_describe(table, hook)} drops all traffic from {incoming} to {outgoing}"
            cure = _cure(table, hook, Traffic("", packets, "", [""]), names, "io")
            yield Problem("firewall", message, cure, True)
            return


def _describe(table: Table, hook: Hook) -> str:
    return f"the firewall ({table.tool}, table {table.name}, chain {hook.chain})"


def _cure(table: Table, hook: Hook, traffic: Traffic, names: list[str], directions: str) -> str:
    if table.tool == "nft":
        among = ", ".join(f'"{name}"' for name in names)
        matches = [*(f"{d}ifname {{ {among} }}" for d in directions), traffic.nft_match, ACCEPT]
        place = [table.family, table.name, hook.chain]
        return shlex.join(["nft", "insert", "rule", *place, " ".join(filter(None, matches))])
    insert = [table.tool, "-t", table.name, "-I", hook.chain]
    return " && ".join(
        shlex.join([*insert, *places, *match.split(), "-j", "ACCEPT"])
        for chosen in permutations(names, len(directions))
        for places in [[w for d, n in zip(directions, chosen, strict=True) for w in (f"-{d}", n)]]
        for match in traffic.iptables_matches
    )
