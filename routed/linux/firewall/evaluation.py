"""Follows a packet through a table. Each match is true, false, or None if that cannot be told."""

from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Any, Final, NamedTuple

from routed.linux.firewall.rulesets import Hook, Rule, Table

ACCEPT: Final = "accept"
DROP: Final = "drop"
_RETURN: Final = "return"
_GO_ON: Final = "continue"
_TRANSPORTS: Final = ("udp", "tcp", "icmp", "icmpv6", "igmp", "sctp", "dccp", "esp", "ah", "gre")
_SYNONYMS: Final = {
    "iif": "iifname",
    "oif": "oifname",
    "nexthdr": "l4proto",
    "hoplimit": "ttl",
    "icmpv6": "ipv6-icmp",
}


class Packet(NamedTuple):
    family: str  # ip or ip6
    transport: str | None  # None for any
    facts: Mapping[str, object]  # by nftables' name of the field; an address is given as a range


def verdicts(table: Table, hook: Hook, packet: Packet) -> set[str]:
    """Those that are possible, of ACCEPT and DROP."""
    if table.family in ("ip", "ip6") and table.family != packet.family:
        return {ACCEPT}
    try:
        outcomes = _Walk(table, packet).chain(hook.chain)
    except (AttributeError, LookupError, TypeError, ValueError):  # a form that is not known
        return {ACCEPT, DROP}
    return {hook.policy if outcome == _RETURN else outcome for outcome in outcomes}


def _any(answers: Iterable[bool | None]) -> bool | None:
    seen = set(answers)
    return True if True in seen else None if None in seen else False


def _all(answers: Iterable[bool | None]) -> bool | None:
    seen = set(answers)
    return False if False in seen else None if None in seen else True


class _Walk:
    def __init__(self, table: Table, packet: Packet) -> None:
        self._table = table
        self._packet = packet
        self._outcomes: dict[str, set[str]] = {}  # by chain
        self._facts = {
            "nfproto": "ipv4" if packet.family == "ip" else "ipv6",
            "l4proto": _SYNONYMS.get(packet.transport or "", packet.transport),
            **packet.facts,
        }

    def chain(self, name: str) -> set[str]:
        if name not in self._outcomes:
            outcomes = self._outcomes[name] = {_GO_ON}
            for rule in self._table.chains[name]:
                if _GO_ON in outcomes:
                    outcomes.remove(_GO_ON)
                    outcomes.update(self._rule(rule))
            self._outcomes[name] = {_RETURN if each == _GO_ON else each for each in outcomes}
        return self._outcomes[name]

    def _rule(self, rule: Rule) -> Iterator[str]:
        for statement in rule:
            ((kind, details),) = statement.items()
            if kind == "vmap":
                yield from self._verdict_map(details)
                return
            if outcomes := self._verdict(kind, details):
                yield from outcomes
                return
            applies = self._applies(kind, details)
            if not applies:
                yield _GO_ON
            if applies is False:
                return
        yield _GO_ON

    def _verdict(self, kind: str, details: Any) -> set[str]:
        """Empty for a statement that is none."""
        if kind == "jump":
            return {_GO_ON if each == _RETURN else each for each in self.chain(details["target"])}
        if kind in ("queue", "fwd"):  # another program or interface gets it
            return {ACCEPT, DROP}
        if kind == "goto":
            return self.chain(details["target"])
        if kind == "reject" or (kind == "xt" and details and details.get("name") == "REJECT"):
            return {DROP}
        return {kind} if kind in (ACCEPT, DROP, _RETURN, _GO_ON) else set()

    def _verdict_map(self, details: Mapping[str, Any]) -> Iterator[str]:
        for key, verdict in self._members(details["data"]) or ():
            applies = _all([self._has_header(details["key"]), self._equals(details["key"], key)])
            if applies is not False:
                yield from self._verdict(*next(iter(verdict.items())))
            if applies:
                return
        yield _GO_ON

    def _applies(self, kind: str, details: Any) -> bool | None:
        if kind == "limit":  # the packets in question are few
            return not details.get("inv") if isinstance(details, dict) else None
        if kind != "match":
            return kind in ("counter", "log", "mangle", "notrack") or None
        is_equal = self._equals(details["left"], details["right"])
        if is_equal is not None:
            is_equal = {"==": is_equal, "in": is_equal, "!=": not is_equal}.get(details["op"])
        return _all([self._has_header(details["left"]), is_equal])

    def _has_header(self, field: Any) -> bool | None:
        protocol = field.get("payload", {}).get("protocol") if isinstance(field, dict) else None
        if protocol in ("ip", "ip6"):
            return bool(protocol == self._packet.family)
        if protocol in _TRANSPORTS:
            return protocol == self._packet.transport if self._packet.transport else None
        return True

    def _fact(self, field: Any) -> object:
        match field:
            case {"payload": {"protocol": "ip", "field": "protocol"}}:
                return self._facts["l4proto"]
            case {"payload": {"protocol": "ether"}}:
                return None
            case {"meta": {"key": name}} | {"ct": {"key": name}} | {"payload": {"field": name}}:
                return self._facts.get(_SYNONYMS.get(name, name))
            case {"fib": {"result": "type", "flags": ["daddr"]}}:
                return self._facts.get("daddr_type")
        return None

    def _members(self, value: Any) -> list[Any] | None:
        """None unless it is a set."""
        match value:
            case str() if value.startswith("@"):
                return self._table.sets.get(value[1:], [None])
            case {"set": list(members)} | list(members):
                return members
            case {"set": member}:
                return [member]
        return None

    def _equals(self, field: Any, value: Any) -> bool | None:
        if (members := self._members(value)) is not None:
            return _any(self._equals(field, member) for member in members)
        match field, value:
            case _, {"elem": {"val": inner}}:
                return self._equals(field, inner)
            case {"concat": fields}, {"concat": values}:
                return _all([*map(self._has_header, fields), *map(self._equals, fields, values)])
        return _compare(self._fact(field), value)


def _compare(fact: object, value: Any) -> bool | None:
    match fact, value:
        case IPv4Network() | IPv6Network(), {"prefix": {"addr": address, "len": length}}:
            return _compare(fact, f"{address}/{length}")
        case IPv4Network() | IPv6Network() as ours, str():
            try:
                theirs = ip_network(value, strict=False)
            except ValueError:
                return None
            if theirs.version != ours.version or not theirs.overlaps(ours):
                return False
            return theirs.prefixlen <= ours.prefixlen or None
        case int(), {"range": [int(lowest), int(highest)]}:
            return lowest <= fact <= highest
        case int(), int():
            return fact == value
        case str(), str():
            return fnmatchcase(fact, _SYNONYMS.get(value, value))
    return None
