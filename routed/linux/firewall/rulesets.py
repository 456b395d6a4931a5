"""The host's firewall tables, from `nft` and `iptables-save`."""

import json
import shlex
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, NamedTuple, TypeAlias

from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nft_program import NotInstalled, ProgramError, run
from routed.linux.nft.nftables import NftablesAbsent

Rule: TypeAlias = list[dict[str, Any]]  # statements, as in libnftables-json(5)

_FAMILIES: Final = {1: "inet", 2: "ip", 5: "netdev", 7: "bridge", 10: "ip6"}
_OWN: Final = {
    "routed",
    *(
        f"routed_{name}"
        for name in ("bypass", "filter", "redirects", "restart", "services", "traffic")
    ),
}
_IPTABLES: Final = {"ip": "iptables", "ip6": "ip6tables"}
_BUILT_IN: Final = ("PREROUTING", "INPUT", "FORWARD", "OUTPUT", "POSTROUTING")
_VERDICTS: Final = {"ACCEPT": "accept", "DROP": "drop", "REJECT": "drop", "RETURN": "return"}
_ICMPV6_TYPES: Final = {"135": "nd-neighbor-solicit", "136": "nd-neighbor-advert"}


class Hook(NamedTuple):
    chain: str
    name: str
    policy: str


@dataclass
class Table:
    tool: str  # the command that changes it
    family: str
    name: str
    hooks: list[Hook] = field(default_factory=list)
    chains: dict[str, list[Rule]] = field(default_factory=dict)
    sets: dict[str, list[Any]] = field(default_factory=dict)


def read() -> tuple[list[Table], list[str]]:
    """Those of other programs, and why each of the rest cannot be read.

    They are listed one by one, since some tables make an older `nft` garble its output.
    """
    tables, unread = [], []
    try:
        with closing(NftSocket()) as nftables:
            listed = list(nftables.tables())
    except NftablesAbsent:
        listed = []
    for number, name, is_dormant in listed:
        if (family := _FAMILIES.get(number)) and not (is_dormant or name in _OWN):
            try:
                tables.append(_parse_nftables(family, name))
            except NotInstalled:
                raise
            except ProgramError as error:
                unread.append(f"table {name}: {error}")
    for family, tool in _IPTABLES.items():
        # The JSON hides what the matches of iptables say.
        hidden = {
            table.name
            for table in tables
            if table.family == family and any(hook.chain in _BUILT_IN for hook in table.hooks)
        }
        with suppress(ProgramError):
            for table in _read_iptables(f"{tool}-nft", family) if hidden else ():
                if table.name in hidden and table.hooks:
                    tables = [t for t in tables if (t.family, t.name) != (family, table.name)]
                    tables.append(table)
        with suppress(OSError):
            if Path(f"/proc/net/{family}_tables_names").read_text():
                tables += _read_iptables(f"{tool}-legacy", family)
    return tables, unread


def _parse_nftables(family: str, name: str) -> Table:
    table = Table("nft", family, name)
    request = {"nftables": [{"list": {"table": {"family": family, "name": name}}}]}
    try:
        listing = json.loads(run("nft", "--json", json.dumps(request)))
        for kind, it in (next(iter(each.items())) for each in listing["nftables"]):
            if kind == "chain":
                table.chains.setdefault(it["name"], [])
                if it.get("type") in ("filter", "route"):
                    table.hooks.append(Hook(it["name"], it["hook"], it.get("policy", "accept")))
            elif kind in ("set", "map"):
                table.sets[it["name"]] = it.get("elem", [])
            elif kind == "rule":
                table.chains.setdefault(it["chain"], []).append(it["expr"])
    except (ValueError, LookupError, TypeError):
        raise ProgramError("nft prints JSON that cannot be read") from None
    return table


def _read_iptables(tool: str, family: str) -> list[Table]:
    tables: list[Table] = []
    for line in run(f"{tool}-save").splitlines():
        if line.startswith("*"):
            tables.append(Table(tool, family, line[1:]))
        elif line.startswith(":"):
            chain, policy = line[1:].split()[:2]
            tables[-1].chains[chain] = []
            if policy != "-":
                tables[-1].hooks.append(Hook(chain, chain.lower(), policy.lower()))
        elif line.startswith("-A "):
            _, chain, *words = shlex.split(line)
            tables[-1].chains[chain].append(list(_translate(words, tables[-1])))
    return tables


def _translate(words: list[str], table: Table) -> Iterator[dict[str, Any]]:
    for before, option, value in zip(["", *words], words, [*words[1:], ""], strict=False):
        if option in ("-j", "-g"):
            if value in table.chains:
                yield {"jump" if option == "-j" else "goto": {"target": value}}
            elif value in _VERDICTS:
                yield {_VERDICTS[value]: None}
            elif value in ("QUEUE", "NFQUEUE"):
                yield {"queue": None}
            return
        if option.startswith("-") and option not in ("-m", "--comment") and before != "--comment":
            left, right = _translate_match(option, value, table.family)
            yield {"match": {"op": "!=" if before == "!" else "==", "left": left, "right": right}}


def _translate_match(option: str, value: str, family: str) -> tuple[Any, Any]:
    match option:
        case "-i" | "-o":
            name = value[:-1] + "*" if value.endswith("+") else value
            return {"meta": {"key": f"{option[1]}ifname"}}, name
        case "-p":
            return {"meta": {"key": "l4proto"}}, value
        case "-s" | "-d":
            return {"payload": {"protocol": family, "field": f"{option[1]}addr"}}, value
        case "--sport" | "--dport" | "--sports" | "--dports":
            ranges = ([int(end) for end in each.split(":")] for each in value.split(","))
            ports = [{"range": [ends[0], ends[-1]]} for ends in ranges]
            return {"payload": {"protocol": "th", "field": option[2:7]}}, ports
        case "--state" | "--ctstate":
            return {"ct": {"key": "state"}}, value.lower().split(",")
        case "--dst-type":
            return {"fib": {"result": "type", "flags": ["daddr"]}}, value.lower().split(",")
        case "--icmpv6-type":
            kind = _ICMPV6_TYPES.get(value, value)
            return {"payload": {"protocol": "icmpv6", "field": "type"}}, kind
        case "--hl-eq":
            return {"payload": {"protocol": "ip6", "field": "hoplimit"}}, int(value)
    return None, value
