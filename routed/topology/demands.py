"""The traffic between routers: from a file of its own, from the topology, or equal."""

import math
import re
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import Final

from routed.errors import UserError
from routed.inputs import limits, text_files
from routed.inputs.quoting import quoted
from routed.inputs.values import counted
from routed.topology import files
from routed.topology.formats import demand_tables, repetita, sndlib
from routed.topology.model import Demand, Topology
from routed.topology.raw.attributes import CAPACITY, Column, number
from routed.topology.syntax import tables, xml_trees

LARGEST: Final = 1e18  # of one amount, so that no sum overflows


@dataclass(frozen=True)
class Traffic:
    amounts: dict[str, dict[str, float]]  # by target, and then by source
    unit: str | None  # equal demands have none
    source: str | None  # the file or network that gave them
    notes: list[str]

    @property
    def total(self) -> float:
        return sum(sum(by_source.values()) for by_source in self.amounts.values())

    def in_bits_per_second(self, amount: float) -> float | None:
        return amount * CAPACITY.units[self.unit.casefold()] if self.unit else None


def load(topology: Topology, path: Path | None = None, is_one_way: bool = False) -> Traffic:
    notes: list[str] = []
    if path := path or _beside(topology):
        source, (demands, unit) = str(path), _read(path, topology, notes)
    elif topology.demands:
        source, demands = topology.name, topology.demands
        unit = "kbit/s" if topology.format == repetita.FORMAT else CAPACITY.usual
    else:
        amounts: dict[str, dict[str, float]] = {}
        for a, b in permutations(topology.routers, 2):
            amounts.setdefault(b, {})[a] = 1.0
        return Traffic(
            amounts, None, None, ["no demands are given, so each router sends 1 to each"]
        )

    is_one_way = is_one_way or topology.is_directed
    given = _checked(source, topology, demands, unit, notes)
    way = "from its source to its target" if is_one_way else "both ways"
    notes.append(f"{counted(len(demands), 'demand')} from {source}, in {unit}; each flows {way}")
    if not is_one_way and any((b, a) in given for a, b in given):
        notes.append("demands in opposite directions add up; --one-way keeps them apart")
    amounts = {}
    for (a, b), amount in given.items():
        for sender, target in [(a, b)] if is_one_way else [(a, b), (b, a)]:
            by_source = amounts.setdefault(target, {})
            by_source[sender] = by_source.get(sender, 0) + amount
    return Traffic(amounts, unit, source, notes)


def _beside(topology: Topology) -> Path | None:
    """REPETITA keeps the demands of net.graph in net.0000.demands, net.0001.demands and so on."""
    if topology.format != repetita.FORMAT or topology.demands:
        return None
    candidates = (Path(topology.name).with_suffix(end) for end in (".demands", ".0000.demands"))
    return next(filter(Path.is_file, candidates), None)


def _read(path: Path, topology: Topology, notes: list[str]) -> tuple[list[Demand], str]:
    """With their unit."""
    source = str(path)
    data = text_files.read_bytes(path, limits.TOPOLOGY_BYTES)
    if b"\0" in data and not text_files.marked_encoding(data):
        raise UserError(f"{source} is not a text file; save the demands as CSV")
    text = files.as_text(path, data, notes)
    if text.lstrip().startswith("<"):
        return sndlib.xml_demands(xml_trees.parse(source, text)), CAPACITY.usual
    if re.search(r"(?m)^[ \t]*+(?:\?SNDlib|DEMANDS[ \t]*+\()", text):
        return sndlib.native_demands(source, text), CAPACITY.usual
    if re.search(r"(?m)^[ \t]*+DEMANDS(?:[ \t]++\d++)?\s++label\b", text):
        return repetita.demands(source, text, topology.routers), "kbit/s"
    if re.match(r'\s*+[\[{]\s*+["\[{]', text):
        raise UserError(f"{source} is JSON; write the demands as a list or a matrix")
    return demand_tables.read(tables.parse(source, text), topology, notes)


def _checked(
    source: str, topology: Topology, demands: list[Demand], unit: str, notes: list[str]
) -> dict[tuple[str, str], float]:
    given: dict[tuple[str, str], float] = {}
    router, column = cache(topology.router), Column("amount", unit)
    local = repeated = 0
    for a, b, text, line in demands:
        where = f"{source}, line {line}" if line else f"{source}, from {quoted(a)} to {quoted(b)}"
        if not (a and b and text):
            raise UserError(f"{where}: a demand needs a source, a target and an amount")
        try:
            ends = router(a), router(b)
        except UserError as error:
            raise UserError(f"{where}: {error}") from None
        amount = _amount(column, text)
        if amount < 0:
            raise UserError(f"{where}: the amount {quoted(text)} is negative")
        if not amount <= LARGEST:
            raise UserError(
                f"{where}: the amount {quoted(text)} is not a number from 0 to {LARGEST:g}, "
                "or a rate such as 10Mbps"
            )
        if amount and ends[0] == ends[1]:
            local += 1
        elif amount:
            repeated += ends in given
            given[ends] = given.get(ends, 0) + amount
    if not given:
        raise UserError(f"{source} has no demand above 0 between two routers")
    if local:
        notes.append(f"left out {counted(local, 'demand')} from a router to itself")
    if repeated:
        notes.append(f"added {counted(repeated, 'demand')} to an earlier one of the same routers")
    return given


def _amount(column: Column, text: str) -> float:
    """In the column's unit. `10MB/s` is refused, as it would pass for bits."""
    if not math.isnan(bare := number(text)) or re.search("B(?:ps|/s)", text):
        return bare
    rate = column.measure(text.removeprefix("-"), CAPACITY) / column.measure(1, CAPACITY)
    return -rate if text.startswith("-") else rate
