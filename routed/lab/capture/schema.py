"""The wire format as a tree of shapes, with what its types leave unsaid."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Final, NamedTuple

from msgspec import inspect

from routed.algorithms import steiner
from routed.algorithms.state import STATUS_NAMES
from routed.protocol.messages import announcement, wire


class Shape(NamedTuple):
    """Any value may also be nil."""

    kind: str  # record, list, a key of `_SCALARS`, a value of `MEANINGS`, or "any"
    name: str = ""  # of a record
    fields: tuple[tuple[str, "Shape"], ...] = ()  # of a record
    item: "Shape | None" = None  # of a list. A map counts as a list of records of two fields.
    labels: Sequence[str] = ()  # of an integer, by value


ANY: Final = Shape("any")
_SCALARS: Final = {
    inspect.IntType: "integer",
    inspect.FloatType: "float",
    inspect.BoolType: "boolean",
    inspect.StrType: "text",
    inspect.BytesType: "bytes",
}

# All by record and field.
MEANINGS: Final = {  # of bytes
    "datagram.ipv4": "ipv4_addresses",
    "datagram.link_local": "address",
    "datagram.hardware_address": "hardware_address",
    "datagram.greeted": "address",
    "group_entry.group": "address",
    "group_entry.hardware_address": "hardware_address",
    "relayed.source": "address",
    "relayed.data": "datagram",
    "piece.data": "announcement",
    "announcement.groups": "address",
    "announcement.lan_addresses": "address",
    "announced.prefix": "prefix",
}
LABELS: Final = {
    "datagram.kind": ("hello", "hello_part", "update", "probe", "goodbye", "farewell"),
    "datagram.bypass": ("off", "protected", "carries"),
    "entry.status": STATUS_NAMES,
    "group_entry.status": (*steiner.STATUS_NAMES, "gone"),
}
PARTS: Final = {  # the names of a plain tuple or a map's pair, and of what it holds
    "group_entry.need": ("rank", "stamp", "router"),
    "group_entry.offers": ("offer", "rank", "router"),
    "offer.rank": ("rank", "stamp", "router"),
    "binding.path": ("hop", "router", "port"),
    "announcement.prefixes": ("announced", "prefix", "metric"),
    "announcement.links": ("link", "router", "cost"),
    "group_support.links": ("link", "router", "cost"),
    "announcement.pins": ("pin", "router", "path"),
}


@cache
def of_datagram() -> Shape:
    return _shape(inspect.type_info(wire.Datagram), "")


@cache
def of_announcement() -> Shape:
    return _shape(inspect.type_info(announcement._Body), "")


def _shape(info: inspect.Type, place: str) -> Shape:
    match info:
        case inspect.Metadata(type=inner):
            return _shape(inner, place)
        case inspect.UnionType(types=types):
            others = [each for each in types if not isinstance(each, inspect.NoneType)]
            return _shape(others[0], place) if len(others) == 1 else ANY
        case inspect.StructType() | inspect.NamedTupleType():
            name = re.sub(r"(?<=.)(?=[A-Z])", "_", info.cls.__name__).lower()
            name = "announcement" if info.cls is announcement._Body else name
            return _record(name, [(field.name, field.type) for field in info.fields])
        case inspect.TupleType(item_types=types):
            return _tuple(place, types, [f"item{n}" for n in range(len(types))])
        case inspect.DictType(key_type=key, value_type=value):
            return Shape("list", item=_tuple(place, (key, value), ("key", "value")))
        case inspect.CollectionType(item_type=item):
            return Shape("list", item=_shape(item, place))
    kind = MEANINGS.get(place) or _SCALARS.get(type(info), ANY.kind)
    return Shape(kind, labels=LABELS.get(place, ()))


def _record(name: str, fields: Sequence[tuple[str, inspect.Type]]) -> Shape:
    shapes = tuple((field, _shape(info, f"{name}.{field}")) for field, info in fields)
    return Shape("record", name, shapes)


def _tuple(place: str, types: Sequence[inspect.Type], plain_names: Sequence[str]) -> Shape:
    name, *fields = PARTS.get(place, (place.replace(".", "_"), *plain_names))
    return _record(name, list(zip(fields, types, strict=True)))
