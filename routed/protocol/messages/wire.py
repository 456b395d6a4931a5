"""The datagram format of docs/design/protocol.md.

Every structure is a msgpack array. Later releases append fields, and readers skip what they
do not know.
"""

import zlib
from collections.abc import Mapping
from operator import attrgetter
from typing import Annotated, Final, NamedTuple, TypeAlias

import msgpack
import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

from routed.protocol import labels

VERSION: Final = 1
REVISION: Final = 3  # rises when a release understands more, and still peers with the others
KNOWS_WISHES: Final = 2  # the first revision that does
BYPASSES_ANY_LINK: Final = 3  # likewise: also a parallel link, or over the same LAN
AWAITS_RESTARTS: Final = 3  # likewise: those that overlap with its own
KNOWS_PROBES: Final = 3  # likewise: those of labels
ADDRESSES_GROUP_FRAMES: Final = 3  # likewise: to a named neighbour
PORT: Final = 6201
GROUP_IPV4: Final = bytes([224, 0, 0, 201])
GROUP_IPV6: Final = bytes.fromhex("ff120000000000000000000000006201")

HELLO: Final = 0
HELLO_PART: Final = 1  # a hello whose blocks did not fit in one datagram
UPDATE: Final = 2
PROBE: Final = 3
GOODBYE: Final = 4
FAREWELL: Final = 5
KIND_NAMES: Final = ("hello", "hello", "update", "probe", "goodbye", "goodbye")

# The bits of `wishes`: what the sender asks of its neighbours on the interface.
UNICAST_HELLOS: Final = 1
MEASURE_DELAY: Final = 2
MEASURE_LOSS: Final = 4
MEASURE: Final = MEASURE_DELAY | MEASURE_LOSS
MEASURES: Final = {"delay": MEASURE_DELAY, "loss": MEASURE_LOSS}

# A router's claim to serve a LAN with hosts, which goes in IGMP messages.
IGMP_CLAIM: Final = 0xF0  # a type for experiments: a claim between two advertisements
CLAIM_AT: Final = 8  # in either
FORWARDER_MARK: Final = b"routed\x01"  # how a forwarder's claim begins

MAX_COST: Final = 2**24 - 1
MAX_DISTANCE: Final = 2**48
MAX_NAME_BYTES: Final = 64
MAX_DATAGRAM: Final = 1232  # fits the smallest IPv6 link
LARGEST_ACCEPTED: Final = 9000
MAX_IPV4_ADDRESSES: Final = 8
MOST_PROBES: Final = 32  # in a round
MAX_ANNOUNCEMENT: Final = 16 << 20
MIN_HOLD_MS: Final = 25
MAX_HOLD_MS: Final = 3_600_000

# Upper bounds on encoded sizes, for filling datagrams.
HEADER_BYTES: Final = 240  # with one block and an empty segment
BLOCK_BYTES: Final = 48  # with `probing`, while a session has had under 2**32 segments
ENTRY_BYTES: Final = 25  # without the destination's name
PIECE_BYTES: Final = 14  # without the data
SPLICE_BYTES: Final = 27  # without its head and tail
CHOICE_BYTES: Final = 11
MAX_PATH_BYTES: Final = 896

Count = Annotated[int, Meta(ge=0, le=2**62)]
Word = Annotated[int, Meta(ge=0, le=2**32 - 1)]
Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_BYTES)]  # see also `_are_names`


class Entry(Struct, array_like=True, frozen=True, gc=False):
    """The sender's state for one destination."""

    destination: Name
    status: Annotated[int, Meta(ge=0, le=3)]
    distance: Count
    points_here: bool  # the receiver, over this link, is the sender's parent
    digest: Annotated[bytes, Meta(max_length=8)]  # of its copy of the announcement; empty if none
    is_provisional: bool = False  # see `restoration`


Counter = Annotated[int, Meta(ge=0, le=2**48)]
Rank = tuple[Annotated[int, Meta(ge=-1, le=2**48)], Annotated[str, Meta(max_length=MAX_NAME_BYTES)]]
GONE: Final = 3


class GroupEntry(Struct, array_like=True, frozen=True, gc=False):
    """The sender's place in the tree of one multicast group."""

    group: Annotated[bytes, Meta(max_length=16)]
    status: Annotated[int, Meta(ge=0, le=GONE)]
    points_here: bool = False
    level: Counter = 0
    dist: Counter = 0
    clock: Counter = 0
    need: Rank | None = None
    offers: Annotated[list[tuple[Rank, str]], Meta(max_length=48)] = []
    head: Word = 0
    hardware_address: Annotated[bytes, Meta(max_length=6)] = b""


Cost = Annotated[int, Meta(ge=1, le=MAX_COST)]
Label = Annotated[int, Meta(ge=0, le=labels.LARGEST)]
Path: TypeAlias = tuple[tuple[Name, Word], ...]  # each router, with the port by which it sends on


class LabelLink(Struct, array_like=True, frozen=True, order=True, gc=False):
    """A link that can carry labels, as one of its ends announces it.

    Revision 2 refuses a whole announcement in which it has more fields.
    """

    neighbor: str
    port: Word
    their_port: Word
    cost: Cost
    mtu: Word


class StoppingLink(LabelLink, frozen=True):
    """One that should carry labels, but has stopped probes."""


class Binding(Struct, array_like=True, frozen=True, gc=False):
    """The sender gets the receiver's frames with this label to the end of the path."""

    label: Label
    path: Path  # empty to withdraw the label
    cost: Annotated[int, Meta(ge=0, le=MAX_COST)]  # from the sender on


class PathChoice(Struct, array_like=True, frozen=True, gc=False):
    """The ids of the bypasses of the link itself; 0 for none."""

    offered: Word  # from the receiver to the sender
    used: Word  # the other way


NO_CHOICE: Final = PathChoice(0, 0)


class Relayed(Struct, array_like=True, frozen=True, gc=False):
    """A datagram of a failed link, on its way along the bypass."""

    label: Label
    source: bytes
    data: bytes


class Piece(Struct, array_like=True, frozen=True, gc=False):
    """Part of an announcement."""

    offset: Word
    total: Annotated[int, Meta(ge=1, le=MAX_ANNOUNCEMENT)]
    data: bytes


class Splice(Struct, array_like=True, frozen=True, gc=False):
    """An announcement that consists of `head`, a run of the bytes of another, and `tail`."""

    base: Annotated[bytes, Meta(max_length=8)]  # the other's digest
    head: bytes
    start: Word
    length: Word
    tail: bytes


class Segment(Struct, array_like=True, gc=False):
    """The unit of reliable, ordered delivery."""

    number: Count
    pieces: list[Piece]
    entries: list[Entry]
    wanted: list[str]  # destinations whose announcement the sender could not find
    recalled: list[Entry] = []  # to a resuming neighbour: what it said before its restart
    delay_ack: bool = False  # nothing waits for its acknowledgement, which may come with other news
    groups: list[GroupEntry] = []
    bindings: list[Binding] = []
    choice: PathChoice | None = None
    splice: Splice | None = None


class Probing(Struct, array_like=True, frozen=True, gc=False):
    """A question about the sender's labelled probes, and the answer about the receiver's."""

    asked: Word  # the number of the first probe, a multiple of MOST_PROBES, plus the attempt
    count: Annotated[int, Meta(ge=0, le=MOST_PROBES)]  # 0 for no question
    answered: Word | None  # the receiver's `asked`
    arrived: Word  # a bit for each of its probes
    stopped: Word = 0  # the id of the sender's bypass, if that stops probes at no known link


NO_PROBING: Final = Probing(0, 0, None, 0)


class Block(Struct, array_like=True, frozen=True, gc=False):
    """The sender's side of its adjacency with one neighbour."""

    token: Annotated[int, Meta(ge=1, le=2**32 - 1)]
    echo: Word  # the neighbour's token; 0 if unknown
    ack: Count
    last: Count | None  # with this segment the neighbour has the sender's whole reaction to `ack`
    checksum: Word | None  # of all entries as of segment `last`
    probing: Probing | None = None


class Penalty(NamedTuple):
    """What a link's measurements add to its cost, in multiples of the configured one."""

    delay: Annotated[int, Meta(ge=0, le=127)]
    loss: Annotated[int, Meta(ge=0, le=127)]


NO_PENALTY: Final = Penalty(0, 0)


class Sample(Struct, array_like=True, frozen=True, gc=False):
    """In a unicast hello on a measured link. Times are in microseconds, and wrap round."""

    number: Count  # rises with each sample for the receiver
    sent_at: Word
    echoed: Word | None  # the `sent_at` of the receiver's latest sample
    held: Word  # since that arrived
    heard: Word  # of the receiver's latest samples
    expected: Word


class PlainDatagram(Struct, array_like=True, gc=False):
    """All that is sent on a link on which neither end has wishes."""

    version: int
    kind: Annotated[int, Meta(ge=0, le=FAREWELL)]
    sender: Name
    port: Word  # tells apart two interfaces of the sender on one LAN
    engine: Annotated[str, Meta(max_length=8)]
    hold_ms: Annotated[int, Meta(ge=MIN_HOLD_MS, le=MAX_HOLD_MS)]
    cost: Cost
    ipv4: Annotated[bytes, Meta(max_length=4 * MAX_IPV4_ADDRESSES)]
    link_local: bytes  # empty over IPv6, where it is the source address
    blocks: list[Block]
    segment: Segment | None
    serial: Count = 0  # rises with each datagram on the interface
    instance: Word = 0  # drawn when the sender starts
    resuming: bool = False  # it has just restarted, and its kernel still has its routes
    revision: Count = 0
    bypass: Count = labels.OFF  # what the interface does for bypasses
    relayed: Relayed | None = None
    hardware_address: Annotated[bytes, Meta(max_length=6)] = b""  # of the interface, on Ethernet
    pausing: bool = False  # it is about to be away for a graceful restart


class Datagram(PlainDatagram, array_like=True, gc=False):
    wishes: Count = 0
    penalty: Penalty | None = None  # in unicast on a measured link, once that has been judged
    sample: Sample | None = None
    # The global IPv6 address to which a greeting is sent. The answers repeat it.
    greeted: Annotated[bytes, Meta(max_length=16)] = b""


class Undecodable(Exception):
    def __init__(self, reason: str) -> None:
        self.reason = reason


def is_name(text: str) -> bool:
    return text.isprintable() and 0 < len(text.encode()) <= MAX_NAME_BYTES


def _has_short_ranks(entry: GroupEntry) -> bool:
    """They are passed on, and must then fit in a datagram."""
    ranks = [entry.need, *(rank for rank, _ in entry.offers)]
    return _are_names([rank[1] for rank in ranks if rank and rank[1]])


def is_short_path(path: Path) -> bool:
    """Its labels can count its hops, and it fits in a datagram."""
    return len(path) <= labels.MOST_HOPS + 1 and len(pack(path)) <= MAX_PATH_BYTES


def _is_simple_path(binding: Binding) -> bool:
    routers = [router for router, _ in binding.path]
    return len(set(routers)) == len(routers) and _are_names(routers) and is_short_path(binding.path)


def _are_names(texts: list[str]) -> bool:
    """The decoder has checked their lengths in characters, which in ASCII are bytes."""
    joined = "".join(texts)
    return joined.isprintable() if joined.isascii() else all(map(is_name, texts))


_ENCODER: Final = msgspec.msgpack.Encoder()  # the same bytes as msgpack's, in a fifth of the time


_DECODER: Final = msgspec.msgpack.Decoder(Datagram)
_DESTINATION: Final = attrgetter("destination")

pack: Final = _ENCODER.encode


def _skip(data: bytes) -> None:
    """Reading allocates whatever length an array claims to have, and skipping does not."""
    unpacker = msgpack.Unpacker(max_buffer_size=max(1, len(data)))
    unpacker.feed(data)
    unpacker.skip()
    if unpacker.tell() != len(data):
        raise ValueError("extra data")


def unpack(data: bytes) -> object:
    try:
        _skip(data)
        return msgpack.unpackb(data, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Undecodable("malformed") from None


def _is_of_another_version(data: bytes) -> bool:
    try:
        _skip(data)
        unpacker = msgpack.Unpacker(max_buffer_size=len(data), max_array_len=0, max_map_len=0)
        unpacker.feed(data)
        version = unpacker.read_array_header() and unpacker.unpack()
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        return False
    return len(data) > 1 and type(version) is int and version != VERSION


def decode(data: bytes) -> Datagram:
    try:
        datagram = _DECODER.decode(data)
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise Undecodable("version" if _is_of_another_version(data) else "malformed") from None
    if datagram.version != VERSION:
        raise Undecodable("version")
    segment, names = datagram.segment, [datagram.sender]
    if segment:
        names += map(_DESTINATION, segment.entries + segment.recalled)
    if (
        not _are_names(names)
        or not datagram.engine.isprintable()
        or len(datagram.ipv4) % 4
        or len(datagram.link_local) not in (0, 16)
        or len(datagram.hardware_address) not in (0, 6)
        or (datagram.relayed and len(datagram.relayed.source) not in (4, 16))
        or (datagram.kind > HELLO_PART and len(datagram.blocks) != 1)
        or (segment and segment.groups and not all(map(_has_short_ranks, segment.groups)))
        or (segment and segment.bindings and not all(map(_is_simple_path, segment.bindings)))
    ):
        raise Undecodable("malformed")
    return datagram


def checksum(
    entries: Mapping[str, Entry],
    groups: Mapping[bytes, GroupEntry],
    bindings: Mapping[int, Binding],
    choice: PathChoice,
) -> int:
    """Parts that are empty leave it unchanged, so it is the same in releases that lack them."""
    rows = [astuple(entries[destination]) for destination in sorted(entries)]
    crc = zlib.crc32(pack([row if row[-1] else row[:-1] for row in rows]))
    if groups:
        crc = zlib.crc32(pack([groups[group] for group in sorted(groups)]), crc)
    if bindings or choice != NO_CHOICE:
        crc = zlib.crc32(pack([[bindings[label] for label in sorted(bindings)], choice]), crc)
    return crc
