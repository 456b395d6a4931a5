"""Anycast services, and `routed announce`, judged by real packets."""

import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

from tests.kernel.inside import METRICS, ip, metric, routed_in, row, socket_in
from tests.kernel.traffic import roomy, waiting
from tests.support import ROUTED, complaint, until

ADDRESSES = {"10.77.0.1": socket.AF_INET, "fd77::1": socket.AF_INET6}
ONE = "10.77.0.1/32"
# With a as the origin, b and c use it. Without it, their traffic has to turn round.
LINE = "a-b b-c c-d:3 d-e"


class Server:
    """It answers HTTP with its status, or not at all."""

    def __init__(self, lab, router):
        self.status = 200
        self._listener = socket_in(lab, router, kind=socket.SOCK_STREAM)
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind(("127.0.0.1", 8080))
        self._listener.listen()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as connection, suppress(ConnectionError):
                    if connection.recv(1000) and self.status:
                        connection.sendall(b"HTTP/1.1 %d X\r\n\r\n" % self.status)
                    connection.recv(1)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class Clients:
    """Numbered datagrams to both addresses, and the routers at which they arrive."""

    def __init__(self, lab, cleanup, senders, servers):
        self._senders = [
            (cleanup.enter_context(socket_in(lab, name, family)), address)
            for name in senders
            for address, family in ADDRESSES.items()
        ]
        self._receivers = {
            n: cleanup.enter_context(roomy(socket_in(lab, n, socket.AF_INET6))) for n in servers
        }
        for receiver in self._receivers.values():
            receiver.bind(("::", 7))
        self._numbers, self._sent, self._arrived = count(), set(), {}

    def send(self):
        numbers = [next(self._numbers) for _ in self._senders]
        for (sender, address), number in zip(self._senders, numbers, strict=True):
            self._sent.add(number)
            with suppress(OSError):
                sender.sendto(b"%d" % number, (address, 7))
        self._collect()
        return numbers

    def _collect(self):
        for name, receiver in self._receivers.items():
            self._arrived.update((int(data), name) for data, _ in waiting(receiver))

    def await_server(self, name):
        rounds = []

        def has_served_a_round():
            rounds.append(self.send())
            return any(all(self._arrived.get(n) == name for n in sent) for sent in rounds)

        until(has_served_a_round, 30)

    @contextmanager
    def no_loss(self):
        self._sent, done = set(), threading.Event()

        def stream():
            while not done.wait(0.001):
                self.send()

        (thread := threading.Thread(target=stream)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        with suppress(AssertionError):
            until(lambda: self._collect() or self._sent <= self._arrived.keys(), 3)
        assert self._sent and len(self._sent - self._arrived.keys()) == 0


def services(check, more=""):
    return "".join(f'[[service]]\nprefix = "{a}"\ncheck = "{check}"\n{more}\n' for a in ADDRESSES)


def has_address(lab, router):
    return bool(ip(lab, router, f"address show to {ONE}"))


def test_traffic_follows_the_checks_and_nothing_planned_loses_a_packet(make_lab, tmp_path):
    lab = make_lab(LINE, METRICS, start=False, released="c", commit="785a148", delays={0: 0.005})
    (first := tmp_path / "a.toml").write_text(good := services("http://localhost:8080/health"))
    (standby := tmp_path / "e.toml").write_text(services("tcp://127.0.0.1:8080", "metric = 100"))
    lab.start("a", f"--config={first}")
    lab.start("e", f"--config={standby}")
    lab.start_all()
    with ExitStack() as cleanup:
        clients = Clients(lab, cleanup, "bcd", "ae")
        row(lab, "a", "services", prefix=ONE, state="down", reason="connection refused")
        assert not has_address(lab, "a")
        server, other = Server(lab, "a"), Server(lab, "e")
        cleanup.callback(server.close)
        cleanup.callback(other.close)
        row(lab, "e", "services", prefix="fd77::1/128", state="announced")
        clients.await_server("a")
        assert lab.ping("a", "e") and ip(lab, "a", "route get 10.0.0.5")[0]["prefsrc"] == "10.0.0.1"

        with clients.no_loss():
            server.status = 503
            row(lab, "a", "services", prefix=ONE, state="down", reason="HTTP status 503")
            until(lambda: not ip(lab, "a", "address show to fd77::1"))
            assert metric(lab, "a", "routed_service_up", prefix=ONE) == 0
            server.status = 200
            row(lab, "d", "routes", prefix="fd77::1/128", origins=["a"])

            first.write_text(good.replace("http:", "ftp:"))
            assert "ftp:" in complaint(routed_in(lab, "a", "reload", check=False))
            first.write_text(good)
            routed_in(lab, "a", "withdraw", ONE)
            assert not has_address(lab, "a")
            lab.end("a", signal.SIGUSR1)
            lab.start("a", f"--config={first}")
            states = [service["state"] for service in lab.show("a", "services")]
            assert states == ["withdrawn", "announced"]
            routed_in(lab, "a", "announce", ONE)
            assert metric(lab, "a", "routed_service_announced", prefix=ONE) == 1
        clients.await_server("a")
        assert [r["router"] for r in lab.show("c", "routers")] == list("abcde")

        server.status = None
        row(lab, "a", "services", prefix=ONE, state="down", reason="no answer within 0.75 s")
        clients.await_server("e")
        until(lambda: not ip(lab, "a", "address show to fd77::1"))
        assert ip(lab, "a", "route get 10.77.0.1")[0]["dev"] == "eth0"
        server.status = 200
        clients.await_server("a")
    lab.stop("e")
    assert not has_address(lab, "e")


def test_a_withdrawal_by_hand_loses_nothing_with_any_engine(make_lab, protocol):
    lab = make_lab(LINE, f"--protocol={protocol}", delays={1: 0.005})
    with ExitStack() as cleanup:
        clients = Clients(lab, cleanup, "bc", "ae")
        for address in ADDRESSES:
            for router in "ae":
                lab.ask(router, "announce", prefix=address)
        clients.await_server("a")
        with clients.no_loss():
            for address in ADDRESSES:
                assert lab.ask("a", "withdraw", prefix=address)[-1].startswith("Withdrew")
        clients.await_server("e")


@contextmanager
def announcing(lab, router, *command):
    with lab.fabric.hosts[router].namespace.entered():
        client = subprocess.Popen([*ROUTED, "announce", ONE, "--", *command], stdin=subprocess.PIPE)
    with client:
        row(lab, "b", "routes", prefix=ONE, state="installed")
        yield client


def await_gone(lab):
    routed_in(lab, "b", "wait", f"--no-route={ONE}", "--quiet-for=0")
    until(lambda: not has_address(lab, "a"))


def test_an_announcement_ends_with_its_lease_its_command_or_its_client(make_lab):
    lab = make_lab("a-b", "--hello-interval=0.3")
    routed_in(lab, "a", "announce", "192.0.2.0/24", "--metric=7")
    routed_in(lab, "a", "announce", ONE, "--for=1h")
    row(lab, "b", "routes", prefix=ONE)
    assert "still announced" in complaint(
        routed_in(
            lab, "b", "wait", f"--no-route={ONE}", "--quiet-for=0", "--timeout=2", check=False
        )
    )
    assert "routed announce" in routed_in(lab, "a", "show", "services").stdout
    routed_in(lab, "a", "announce", ONE, "--for=200ms")
    await_gone(lab)

    with announcing(lab, "a", "sh", "-c", "read line; exit 3") as client:
        for router in "ab":  # so that only the restart's changes are counted
            routed_in(lab, router, "wait")
        changes = lab.monitor.catch_up() or lab.checker.changes
        lab.end("a", signal.SIGUSR1)
        lab.start("a")
        until(lambda: lab.show("a", "status")[0]["uptime_seconds"] > 3)
        assert (lab.monitor.catch_up() or lab.checker.changes) == changes
        assert row(lab, "b", "routes", prefix="192.0.2.0/24")["distance"] == 8
    assert client.returncode == 3 and not has_address(lab, "a")
    await_gone(lab)

    with announcing(lab, "a", "cat") as client:
        client.terminate()
        assert client.wait() == 128 + signal.SIGTERM and not has_address(lab, "a")
    with announcing(lab, "a", "cat") as client:
        client.kill()
        await_gone(lab)
    with announcing(lab, "a", "cat") as client:
        routed_in(lab, "a", "withdraw", ONE)
        await_gone(lab)
        assert client.poll() is None


def test_what_cannot_be_announced_or_withdrawn_is_refused(make_lab, tmp_path):
    (config := tmp_path / "a.toml").write_text('filter.export = "deny 192.0.2.0/24"')
    lab = make_lab("a-b", start=False)
    lab.start("a", f"--config={config}")
    row(lab, "a", "status")
    for words, cause in {
        "announce 10.77.0.1/24": "host bits",
        "announce 10.77.0.1 --for soon": "not a duration",
        "announce 10.77.0.1 -- no-such-program": "no such program",
        "announce 192.0.2.1": "export filter",
        "withdraw 10.0.0.1": "still announced",
    }.items():
        assert cause in complaint(routed_in(lab, "a", *words.split(), check=False))
    assert lab.show("a", "services") == []
    lab.ask("a", "announce", prefix="10.0.0.1")
    routed_in(lab, "a", "withdraw", "10.0.0.1", check=False)
    assert ip(lab, "a", "address show to 10.0.0.1")  # which the daemon has not added
