"""Real daemons against senders without the key, recordings, junk and lies."""

import socket
from random import Random

import pytest

from routed.lab.race import usage
from routed.protocol.messages import wire
from routed.protocol.messages.announcement import AnnouncementCache
from routed.protocol.messages.wire import Block, Datagram, Entry, Piece, Segment
from routed.protocol.prefix import parse
from tests.kernel.inside import (
    METRICS,
    await_log,
    kernel_routes,
    losses,
    route_changes,
    routed_in,
    row,
    scrape,
    sender_on_link,
    socket_in,
    status,
)
from tests.support import routed, until

OLD, NEW = "11" * 32, "22" * 32


@pytest.fixture
def keyed(make_lab, tmp_path):
    def make(links, *flags, **keys):
        lab = make_lab(links, *flags, start=False)
        for router in lab.topology.routers:
            (tmp_path / router).write_text(keys.get(router, OLD) or "")
            lab.start(router, *[f"--key-file={tmp_path / router}"] * bool(keys.get(router, OLD)))
        return lab

    return make


def dropped(lab, router):
    return sum(status(lab, router)["dropped"].values())


@pytest.mark.parametrize(("key", "reason"), [(None, "has no key"), (NEW, "none of this")])
def test_a_neighbour_without_the_key_changes_no_route(keyed, key, reason):
    lab = keyed("a-b b-c", "--hello-interval=0.1", c=key)
    assert reason in row(lab, "b", "neighbors", state="refused")["reason"]
    until(lambda: dropped(lab, "b") > 10 and lab.ping("a", "b"))
    assert list(kernel_routes(lab, "b")) == ["10.0.0.1"]
    assert kernel_routes(lab, "c") == {}
    assert lab.logs["c"].read().count("has no key, so anyone") == (key is None)
    assert "so anyone" not in lab.logs["b"].read()


def test_a_recorded_session_changes_no_route_when_replayed(keyed, make_lab, tmp_path):
    lab = keyed("a-b a-b")
    lab.settle()
    lab.stop("b")
    lab.announced["b"] = {parse("192.0.2.0/24"): 0}
    with socket_in(lab, "a", socket.AF_PACKET, protocol=socket.htons(3)) as capture:
        lab.start("b", f"--key-file={tmp_path / 'b'}")
        lab.settle()
        lab.stop("b")
        lab.settle()
        capture.setblocking(False)
        recording = []
        with pytest.raises(BlockingIOError):
            while packet := capture.recv(2000):
                if packet[6] == socket.IPPROTO_UDP and packet[23] == 2:
                    recording.append(packet[48:])
    assert any(parse("192.0.2.0/24") in datagram for datagram in recording)
    lab.announced.clear()

    def replay():
        changes, before = route_changes(lab), status(lab, "a")
        for link in (0, 1):
            with sender_on_link(lab, "b", link, "a") as sender:
                for datagram in recording * 3:
                    sender.send(datagram)
        goal = sum(before["received"].values()) + 6 * len(recording)
        until(lambda: sum(status(lab, "a")["received"].values()) >= goal)
        assert route_changes(lab) == changes

    replay()  # while the speaker is away,
    lab.start("b", f"--key-file={tmp_path / 'b'}")
    lab.settle()
    replay()  # into its next session,
    lab.stop("b")
    lab.stop("a")
    lab.start("a", f"--key-file={tmp_path / 'a'}")
    row(lab, "a", "interfaces", interface="eth1", state="up")
    replay()  # and at a listener that has restarted


def test_a_restart_within_the_hold_time_is_accepted_at_once(keyed, tmp_path):
    lab = keyed("a-b", "--hello-interval=600")
    lab.settle()
    lab.crash("a")
    lab.wipe("a")
    lab.start("a", f"--key-file={tmp_path / 'a'}")
    lab.settle()


def test_keys_rotate_without_a_route_changing_and_appear_nowhere(keyed, tmp_path):
    lab = keyed("a-b b-c", METRICS, "--hello-interval=0.3", "--log-level=debug")
    lab.settle()
    changes, new = route_changes(lab), routed("keygen").stdout.strip()
    for text in (f"{OLD}\n{new}", new):
        for router in "abc":
            (tmp_path / router).write_text(text)
            lab.ask(router, "reload")
            goal = status(lab, router)["received"]["hello"] + 2
            until(lambda: status(lab, router)["received"]["hello"] >= goal)  # noqa: B023
    assert (route_changes(lab), losses(lab), dropped(lab, "b")) == (changes, 0, 0)
    subjects = "neighbors", "routes", "routers", "interfaces", "status"
    said = [lab.logs["b"].read(), scrape(lab, "b"), *(str(lab.show("b", s)) for s in subjects)]
    for key in (OLD, new):
        assert not any(form in "".join(said) for form in (key, str(bytes.fromhex(key))[2:-1]))


def test_a_hundred_thousand_junk_datagrams(make_lab):
    lab, random = make_lab("a-b b-c"), Random(0)
    changes, pid = route_changes(lab), lab.daemons["a"].pid

    def junk():
        name = f"x{random.getrandbits(40)}"
        hello = wire.pack(Datagram(1, 0, name, 1, "zzz", 25, 1, b"", b"", [], None))
        noise = random.randbytes(random.randrange(300))
        return random.choice([noise, b"\x91" * 1200, b"\xdd\xff\xff\xff\xff", hello[:-3], hello])

    def flood(count):
        with sender_on_link(lab, "b", 0, "a") as sender:
            goal = dropped(lab, "a")
            for _ in range(count // 100):
                for _ in range(100):
                    sender.send(junk())
                goal += 100
                while dropped(lab, "a") < goal:  # so that the kernel drops none on the way
                    assert lab.daemons["a"].exit_code() is None

    flood(10_000)
    memory = usage.memory_mb(pid, "Rss")
    flood(90_000)
    assert usage.memory_mb(pid, "Rss") < memory + 2
    assert "is down" not in lab.logs["a"].read() + lab.logs["b"].read()
    assert route_changes(lab) == changes
    assert len(lab.logs["a"].read().splitlines()) < 250


def test_one_bad_prefix_spoils_no_others_and_a_name_stays_text(make_lab):
    lab, name = make_lab("a-b", METRICS, start=False), "[red]%s{0}<b>"
    lab.start("a")
    with socket_in(lab, "b", socket.AF_INET6) as listener, sender_on_link(lab, "b", 0, "a") as out:
        listener.bind(("", wire.PORT))
        listener.settimeout(60)
        row(lab, "a", "interfaces", state="up")

        def send(echo, segment=None):
            block = Block(7, echo, 0, int(bool(segment)), None)
            header = 1, wire.UPDATE, name, 1, "rsp", 600_000, 1, b"", b""
            out.send(wire.pack(Datagram(*header, [block], segment)))

        send(0)
        token = wire.decode(listener.recv(2000)).blocks[0].token
        prefixes = {bytes([10, 1, 2, 3, 7]): 0, b"x": 0, parse("192.0.2.0/24"): 0}
        copy = AnnouncementCache().write(1, 1, prefixes)
        pieces = [Piece(0, len(copy.body), copy.body)]
        send(token, Segment(1, pieces, [Entry(name, 1, 0, False, copy.digest)], []))
        until(lambda: list(kernel_routes(lab, "a")) == ["192.0.2.0/24"])
    assert name in routed_in(lab, "a", "show", "routes").stdout
    await_log(lab, "a", f"neighbour {name} on eth0 is up")
    assert "routed_prefixes_rejected_total 2.0" in scrape(lab, "a")
    assert f'neighbor="{name}"' in scrape(lab, "a")
