"""The values that files attach to links, and the quantities among them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

_NUMBER_AND_UNIT: Final = re.compile(r"(\d++\.?\d*+(?:e[-+]?\d+)?|\.\d+) *+([^\d\s]{1,8})")


class Quantity(NamedTuple):
    """The units are multiples of the base unit. `usual` is for numbers that have none."""

    names: tuple[str, ...]
    units: Mapping[str, float]
    usual: str


DELAY: Final = Quantity(
    ("delay", "latency"), {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}, "ms"
)
CAPACITY: Final = Quantity(
    ("capacity", "bandwidth", "bw", "rate", "speed", "linkspeedraw"),
    {
        prefix + unit: 1000.0**power
        for power, prefix in enumerate(("", "k", "m", "g", "t"))
        for unit in ("bit/s", "bit", "bps", "b/s", "")
        if prefix + unit
    },
    "Mbit/s",
)
LENGTH: Final = Quantity(("kilometres", "km", "dist", "distance", "length"), {"km": 1.0}, "km")


def number(value: Any) -> float:
    """Not a number if it is none."""
    if isinstance(value, str):
        value = value.replace("\uff0e", ".")  # float() knows full-width digits, but not their point
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def squeezed(name: str) -> str:
    """`Link Cost (km)` and `link_cost` are the same word."""
    return re.sub(r"\([^()]*\)|[\W_]", "", name.casefold())


@dataclass
class Column:
    """One attribute, by the position of each edge that has it."""

    name: str
    unit: str = ""
    values: dict[int, Any] = field(default_factory=dict)

    def measure(self, value: Any, quantity: Quantity) -> float:
        """In the base unit."""
        amount, unit = number(value), self.unit or quantity.usual
        if math.isnan(amount) and (parts := _split(value)):
            amount, unit = parts
        return amount * quantity.units.get(unit.casefold(), math.nan)

    def amount(self, value: Any) -> float:
        """A number as it is. One with a unit of its own is converted to the usual unit."""
        if math.isnan(amount := number(value)) and (parts := _split(value)):
            for quantity in (DELAY, CAPACITY, LENGTH):
                if parts[1] in quantity.units:
                    unit = quantity.units.get(self.unit.casefold())
                    unit = unit or quantity.units[quantity.usual.casefold()]
                    return parts[0] * quantity.units[parts[1]] / unit
        return amount

    def is_numeric(self) -> bool:
        numeric = sum(not math.isnan(self.amount(value)) for value in self.values.values())
        return 2 * numeric >= len(self.values)


def _split(value: Any) -> tuple[float, str] | None:
    parts = isinstance(value, str) and _NUMBER_AND_UNIT.fullmatch(value.strip().casefold())
    return (float(parts[1]), parts[2]) if parts else None


def by_name(edges: Iterable[Mapping[Any, Any]], units: Mapping[str, str]) -> dict[str, Column]:
    """The keys are in lower case."""
    columns: dict[str, Column] = {}
    for position, attributes in enumerate(edges):
        for name, value in attributes.items():
            if value is not None and value != "":
                if (key := str(name).casefold()) not in columns:
                    columns[key] = Column(str(name), units.get(key, ""))
                columns[key].values.setdefault(position, value)
    return columns


def find(columns: Mapping[str, Column], quantity: Quantity) -> Column | None:
    """Its name may end in its unit, as `latency_ms` does."""
    words = {squeezed(key): column for key, column in reversed(list(columns.items()))}
    for name in quantity.names:
        for unit in ("", *quantity.units):
            if column := words.get(name + squeezed(unit)):
                unit = unit or column.unit or ("bps" if name == "linkspeedraw" else "")
                if unit or name not in ("distance", "length"):  # which may be of anything
                    return Column(column.name, unit, column.values)
    return None
