import hashlib
import hmac
import tracemalloc
import zlib

import msgpack
import pytest

from routed.protocol.messages import authentication, wire
from routed.protocol.messages.announcement import AnnouncementCache
from routed.protocol.messages.wire import Block, Datagram, Entry, Piece, Segment
from routed.protocol.prefix import parse

# Written out from docs/design/protocol.md. Daemons of every release must go on reading it.
FIELDS = [
    *(1, 2, "r1", 7, "rsp", 5000, 3, b"\x0a\x00\x00\x01", b""),
    [[11, 22, 4, 5, None]],
    [5, [[0, 3, b"abc"]], [["r2", 1, 10, True, b"12345678"]], ["r3"]],
]


def test_version_1_is_read_as_documented():
    segment = Segment(5, [Piece(0, 3, b"abc")], [Entry("r2", 1, 10, True, b"12345678")], ["r3"])
    blocks = [Block(11, 22, 4, 5, None)]
    expected = Datagram(1, wire.UPDATE, "r1", 7, "rsp", 5000, 3, FIELDS[7], b"", blocks, segment)
    assert wire.decode(msgpack.packb(FIELDS)) == expected
    segment.recalled, segment.delay_ack = [Entry("r4", 2, 7, False, b"")], True
    expected.serial, expected.instance, expected.resuming = 8, 9, True
    whole = [*FIELDS[:-1], [*FIELDS[-1], [["r4", 2, 7, False, b""]], True, []], 8, 9, True]
    assert wire.decode(msgpack.packb(whole)) == expected
    segment.bindings = [wire.Binding(65, (("r5", 2), ("r1", 3), ("r6", 0)), 4)]
    segment.choice, segment.splice = wire.PathChoice(1, 2), wire.Splice(b"base", b"h", 3, 4, b"t")
    expected.revision, expected.bypass, expected.relayed = 1, 2, wire.Relayed(64, b"from", b"inner")
    whole[10] += [[65, [["r5", 2], ["r1", 3], ["r6", 0]], 4]], [1, 2], [b"base", b"h", 3, 4, b"t"]
    expected.hardware_address, expected.pausing = b"123456", True
    whole += 1, 2, [64, b"from", b"inner"], b"123456", True
    assert wire.decode(msgpack.packb(whole)) == expected
    expected.wishes, expected.penalty, expected.greeted = 7, wire.Penalty(8, 2), bytes(16)
    expected.sample = wire.Sample(9, 1000, None, 30, 250, 256)
    whole += 7, [8, 2], [9, 1000, None, 30, 250, 256], bytes(16)
    expected.blocks = [Block(11, 22, 4, 5, None, wire.Probing(65, 4, 96, 3, 7))]
    whole[9] = [[11, 22, 4, 5, None, [65, 4, 96, 3, 7]]]
    segment.entries = [Entry("r2", 1, 10, True, b"12345678", True)]
    whole[10][2], whole[10][4][0][5:] = [["r2", 1, 10, True, b"12345678", True]], [False]
    assert wire.pack(expected) == msgpack.packb(whole)
    assert wire.decode(wire.pack(expected)) == expected


def test_the_seal_is_as_documented():
    key, source, body = bytes(range(32)), b"\x0a\x00\x00\x01", msgpack.packb(FIELDS)
    mac = hmac.new(key, b"\x04" + source + body, hashlib.sha256).digest()[:16]
    assert authentication.seal(body, source, [key]) == b"\xc1\x01" + mac + body


def test_the_checksum_and_the_digest_are_as_documented():

    entries = {name: Entry(name, 1, 10, False, b"") for name in ("b", "a")}
    listed = [["a", 1, 10, False, b""], ["b", 1, 10, False, b""]]
    assert wire.checksum(entries, {}, {}, wire.NO_CHOICE) == zlib.crc32(msgpack.packb(listed))
    body = msgpack.packb([9, 1, {b"\x0a\x00\x00\x00\x08": 5}])
    announcement = AnnouncementCache().read(body)
    assert announcement.prefixes == {parse("10.0.0.0/8"): 5}
    assert announcement.digest == hashlib.blake2b(body, digest_size=8).digest()


@pytest.mark.parametrize(
    ("position", "value", "reason"),
    [
        (0, 2, "version"),
        (1, 99, "malformed"),
        (2, "", "malformed"),
        (2, "\x1b[2J", "malformed"),
        (5, 0, "malformed"),
        (6, 0, "malformed"),
        (7, b"abc", "malformed"),
        (9, [], "malformed"),
        (10, [1, [], [["r2", 1, -1, True, b""]], []], "malformed"),
    ],
)
def test_a_bad_field_is_refused(position, value, reason):
    with pytest.raises(wire.Undecodable) as refusal:
        wire.decode(msgpack.packb([*FIELDS[:position], value, *FIELDS[position + 1 :]]))
    assert refusal.value.reason == reason


def test_a_relayed_datagram_must_come_from_an_address():
    with pytest.raises(wire.Undecodable):
        wire.decode(msgpack.packb([*FIELDS, 1, 2, False, 1, 2, [64, b"short", b""]]))


def test_a_bad_prefix_does_not_spoil_the_good_ones():
    bad = [b"\x0a\x01\x02\x03\x07", b"\x7f\0\0\0\x08", b"\x0a\0\0\0\x21", b"", b"\xe0\0\0\1\x20"]
    library = AnnouncementCache()
    announcement = library.write(1, 1, dict.fromkeys([*bad, parse("10.0.0.0/8")], 0))
    assert list(announcement.prefixes) == [parse("10.0.0.0/8")]
    assert library.rejected_prefixes == len(bad)


@pytest.mark.parametrize("read", [wire.decode, wire.unpack], ids=["datagram", "announcement"])
@pytest.mark.parametrize("header", [b"\xdc\x23\x28", b"\xde\x11\x94\x00"], ids=["array", "map"])
def test_declared_lengths_allocate_nothing(read, header):
    tracemalloc.start()
    try:
        with pytest.raises(wire.Undecodable):
            read((header * 1000).ljust(9000, b"\0"))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 200_000  # each array would take 72 kB
