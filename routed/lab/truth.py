"""What a lab's true routes depend on: who announces what, over which links, at which costs.

Tests and scenarios take the lab `as_built`, from its own record of what it did. A lab in which a
user works is taken `as_found`: links and addresses come from the kernels. What only a daemon can
know, such as a drain or the effect of its user's settings, comes from that daemon. The paths always
come from networkx.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address
from itertools import combinations
from typing import Any, NamedTuple

from routed.checking import oracle
from routed.lab.network import survey
from routed.lab.network.fabric import Fabric
from routed.protocol import prefix
from routed.protocol.prefix import Prefix
from routed.topology.model import Link, Routes


@dataclass
class Situation:
    announced: dict[str, dict[Prefix, int]]  # by the routers whose daemons run
    links: list[tuple[int, Link]]  # those that work
    filtered: dict[str, set[Prefix]] = field(default_factory=dict)  # not to be installed there
    without_ipv6: set[tuple[int, Link]] = field(default_factory=set)

    def true_routes(self) -> dict[str, Routes]:
        with_ipv6 = [link for link in self.links if link not in self.without_ipv6]
        routes = oracle.true_routes_by_family(self.announced, self.links, with_ipv6)
        for router, denied in self.filtered.items():
            routes[router] = {p: hops for p, hops in routes[router].items() if p not in denied}
        return routes


class Policy(NamedTuple):
    """Of a daemon that does not run as the lab would have it."""

    announced: dict[Prefix, int]
    filtered: set[Prefix]
    links: dict[int, int]  # those on which it takes neighbours, to their costs at this end
    costs: dict[tuple[int, str], int | None]  # by link and neighbour; None if it refuses that one


def read_policy(fabric: Fabric, router: str, show: Callable[[str], list[Any]]) -> Policy:
    policy, links = Policy({}, set(), {}, {}), fabric.hosts[router].links_by_name()
    for row in show("routes"):
        if row["state"] == "local" or row.get("metric") is not None:
            policy.announced[prefix.parse(row["prefix"])] = row.get("metric") or 0
        elif row["state"] == "filtered":
            policy.filtered.add(prefix.parse(row["prefix"]))
    for row in show("interfaces"):
        # One that is down or waiting is judged by its carrier, of which the daemon hears later.
        if row["interface"] in links and row["state"] not in ("passive", "unusable"):
            policy.links[links[row["interface"]]] = row["cost"]
    for row in show("neighbors"):
        if row["interface"] in links and row["address"] and row["state"] in ("up", "refused"):
            neighbor = fabric.owner(ip_address(row["address"]).packed)
            end, is_up = (links[row["interface"]], neighbor), row["state"] == "up"
            policy.costs[end] = row["cost"] if is_up else policy.costs.get(end)
    return policy


def as_built(fabric: Fabric, links: Sequence[Link], running: Iterable[str]) -> Situation:
    announced = {}
    for name in running:
        host = fabric.hosts[name]
        connected = [*host.loopbacks, *fabric.host_subnets.get(name, ())]
        connected += fabric.subnets(host.ports.keys() - fabric.cut_links)
        announced[name] = dict.fromkeys(connected, 0)
    broken = fabric.broken_links()
    return Situation(announced, [(i, link) for i, link in enumerate(links) if i not in broken])


def as_found(
    fabric: Fabric, links: Sequence[Link], running: Collection[str], policies: Mapping[str, Policy]
) -> Situation:
    interfaces = {name: survey.interfaces(fabric.hosts[name]) for name in running}

    def families(name: str, link: int) -> set[int]:
        port = interfaces.get(name, {}).get(fabric.hosts[name].ports[link].index)
        is_used = name not in policies or link in policies[name].links
        return survey.families(port) if port and survey.has_carrier(port) and is_used else set()

    blocked, working, without_ipv6 = {link for link, _ in fabric.blocked}, [], set()
    for index, (ends, usual_cost) in enumerate(links):
        spoken = {end: families(end, index) for end in ends if index not in blocked}
        for a, b in combinations(spoken, 2):
            if spoken[a] & spoken[b] and (cost := _cost(index, a, b, usual_cost, policies)):
                working.append((index, Link((a, b), cost)))
                if 6 not in spoken[a] & spoken[b]:
                    without_ipv6.add(working[-1])

    with_neighbor = {(end, index) for index, link in working for end in link.ends}
    announced = {
        name: {
            connected: 0
            for index, interface in interfaces[name].items()
            for connected in survey.connected_prefixes(
                interface, (name, fabric.link_of.get(index)) in with_neighbor
            )
        }
        for name in running
    }
    announced.update((name, policy.announced) for name, policy in policies.items())
    filtered = {name: policy.filtered for name, policy in policies.items() if policy.filtered}
    return Situation(announced, working, filtered, without_ipv6)


def _cost(link: int, a: str, b: str, usual: int, policies: Mapping[str, Policy]) -> int | None:
    """The higher of the two ends' costs, or None if one refuses the other."""
    highest = 0
    for end, other in ((a, b), (b, a)):
        policy = policies.get(end)
        cost = policy.costs.get((link, other), policy.links[link]) if policy else usual
        if cost is None:
            return None
        highest = max(highest, cost)
    return highest
