"""Scripted experiments on a lab of real daemons. See docs/experiments.md.

The lab is a `routed lab up` of its own, so the calling program keeps its network, its user and its
threads, and may run several labs at once.
"""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Final, Self, TypeAlias

from routed.control.client import NobodyListens, ask
from routed.errors import UserError
from routed.lab.daemons.processes import launch_until_exit
from routed.lab.server import control_socket

__all__ = ["Change", "Lab", "LabError", "Stream"]

_LAB: Final = (sys.executable, "-P", "-m", "routed", "lab")
_GRACE: Final = 10.0  # seconds from SIGTERM to SIGKILL

Routers: TypeAlias = str | Iterable[str]  # one name, or several


class LabError(Exception):
    """The lab refused something, or its routes did not become true. The text names the cause."""


@dataclass(frozen=True)
class Change:
    """What a change of the network has caused."""

    row: dict[str, Any]  # as in the results of `routed lab run --json`
    events: list[dict[str, Any]]  # as from `routed watch --json`, with the router in "at"


class Stream:
    """The count of a stream of packets, which is known once its `with` block has ended."""

    def __init__(self) -> None:
        self._count: dict[str, int] = {}

    @property
    def sent(self) -> int:
        return self._read("sent")

    @property
    def lost(self) -> int:
        return self._read("lost")

    def _read(self, field: str) -> int:
        if not self._count:
            raise LabError("a stream is counted when its with block ends")
        return self._count[field]


class Lab:
    """A network of real daemons, which runs within a `with` block.

    A method that changes it waits until all routes are true, and returns the seconds they took.
    With `wait=False` it returns 0 at once, and is measured with the next change that waits.
    """

    def __init__(
        self, topology: str | os.PathLike[str], *, hosts: bool = False, options: Sequence[str] = ()
    ) -> None:
        """`options` are more arguments for `routed lab up`, such as ["--delay", "5ms"]."""
        if isinstance(options, str):
            raise TypeError('options is a list of words, such as ["--delay", "5ms"]')
        self.name = f"experiment-{uuid.uuid4().hex[:8]}"
        self.routers: list[str] = []
        self.changes: list[Change] = []
        self._arguments = [*["--hosts"] * hosts, *map(str, options), "--", os.fspath(topology)]
        self._cleanup: ExitStack | None = None

    def __enter__(self) -> Self:
        if self._cleanup:
            raise LabError("this lab is running already")
        with ExitStack() as cleanup, tempfile.TemporaryFile("w+", errors="replace") as errors:
            command = [*_LAB, "up", f"--name={self.name}", *self._arguments]
            process = _launch(command, stdout=subprocess.DEVNULL, stderr=errors)
            cleanup.callback(_end, process)
            while not self._is_up():
                if process.poll() is not None:
                    errors.seek(0)
                    cause = errors.read().rpartition("\nError: ")[2].removeprefix("routed: ")
                    raise LabError(cause.strip() or "the lab ended before it was up")
                time.sleep(0.02)
            self._cleanup = cleanup.pop_all()
        return self

    def _is_up(self) -> bool:
        with suppress(NobodyListens):
            (summary,) = ask(control_socket.connect(self.name), "summary")
            self.routers = summary["routers"]
            return bool(summary["state"] == "up")
        return False

    def __exit__(self, *exception: object) -> None:
        cleanup, self._cleanup = self._cleanup, None
        if cleanup:
            cleanup.close()

    def cut(self, a: str, b: str, *, silent: bool = False, wait: bool = True) -> float:
        """Take the carrier from the links between two routers, or if `silent` the packets."""
        return self._change({"silence" if silent else "cut": [a, b]}, wait)

    def partition(self, routers: Routers, *, wait: bool = True) -> float:
        """Cut all links between these routers and the rest."""
        return self._change({"partition": _listed(routers)}, wait)

    def heal(self, a: str | None = None, b: str | None = None, *, wait: bool = True) -> float:
        """Mend the links between two routers. Without them, mend all links and routers."""
        ends = [end for end in (a, b) if end is not None]
        return self._change({"heal": ends or "all"}, wait)

    def kill(self, router: Routers, *, wait: bool = True) -> float:
        """Kill its daemon, which leaves its links and routes as they are."""
        return self._change({"crash": _listed(router)}, wait)

    def stop(self, router: Routers, *, wait: bool = True) -> float:
        """End its daemon cleanly."""
        return self._change({"stop": _listed(router)}, wait)

    def start(self, router: Routers, *, wait: bool = True) -> float:
        """Start its daemon again."""
        return self._change({"start": _listed(router)}, wait)

    def power_off(self, router: Routers, *, wait: bool = True) -> float:
        """Take it away with its cables and its routes."""
        return self._change({"power_off": _listed(router)}, wait)

    def power_on(self, router: Routers, *, wait: bool = True) -> float:
        """Bring it back with its cables."""
        return self._change({"power_on": _listed(router)}, wait)

    def corrupt(
        self,
        router: str,
        destination: str | None = None,
        *,
        distance: int | None = None,
        parent: str | None = None,
        status: str | None = None,
        duration: float | str | None = None,
        wait: bool = True,
    ) -> float:
        """Falsify its path to the destination. If nothing is named, the distance becomes 0."""
        if distance is None and parent is None and status is None:
            distance = 0
        lie = {"distance": distance, "parent": parent, "status": status, "for": duration}
        return self._change({"corrupt": router, "destination": destination, **lie}, wait)

    def loop(self, routers: Routers, destination: str | None = None, *, wait: bool = True) -> float:
        """Make each the parent of the one before, towards the destination."""
        return self._change({"loop": _listed(routers), "destination": destination}, wait)

    def join(self, routers: Routers, group: str | None = None, *, wait: bool = True) -> float:
        """Make them members of a multicast group, by default 239.1.1.1."""
        return self._change({"join": _listed(routers), "group": group}, wait)

    def leave(self, routers: Routers, group: str | None = None, *, wait: bool = True) -> float:
        """The opposite of `join`."""
        return self._change({"leave": _listed(routers), "group": group}, wait)

    def link(
        self,
        a: str,
        b: str,
        *,
        delay: float | str | None = None,
        jitter: float | str | None = None,
        loss: float | str | None = None,
        rate: float | str | None = None,
        cost: int | None = None,
        wait: bool = True,
    ) -> float:
        """Change the links between two routers. What is left out stays as it is.

        Numbers are seconds, a share of 1 and bits a second. Text is like "5ms", "1%" and "10Mbit".
        """
        changes = {"delay": delay, "jitter": jitter, "loss": loss, "rate": rate, "cost": cost}
        return self._change({"link": [a, b], **changes}, wait)

    def wait(self, seconds: float = 0.0) -> float:
        """Let the seconds pass, and then wait until all routes are true."""
        time.sleep(seconds)
        return self._note(_ask(self._connect(), "settle", measure=True))

    def show(self, router: str, subject: str) -> Any:
        """What `routed show SUBJECT --json` prints there: rows, or for "status" one object."""
        subject = {"neighbours": "neighbors"}.get(subject, subject)
        rows = list(_ask(self._connect(), "show", router=router, subject=subject))
        return rows[0] if subject == "status" else rows

    def run(self, node: str, command: str, *, check: bool = True, timeout: float = 60.0) -> str:
        """Run a shell command in a router or host, and return what it prints on both outputs.

        Raises LabError if it takes too long, or with `check` if it fails.
        """
        with tempfile.TemporaryFile("w+", errors="replace") as output:
            with self._started(node, command, stdout=output, stderr=output) as process:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(timeout)
                code = process.returncode
            output.seek(0)
            printed = output.read()
        if code is None or (check and code):
            outcome = (
                f"took more than {timeout:g} s" if code is None else f"failed with status {code}"
            )
            raise LabError(f"`{command}` in {node} {outcome}\n{printed}".strip())
        return printed

    @contextmanager
    def background(self, node: str, command: str) -> Iterator[None]:
        """Keep a shell command, such as a server, running within a `with` block."""
        with self._started(node, command, stdout=subprocess.DEVNULL):
            yield

    @contextmanager
    def stream(self, source: str, target: str, *, ipv6: bool = False) -> Iterator[Stream]:
        """Send a full-size packet each millisecond within a `with` block, and count them."""
        with self._connect() as connection:
            answer = _ask(connection, "stream", ends=[source, target], version=6 if ipv6 else 4)
            next(answer)
            yield (stream := Stream())
            with suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
            (stream._count,) = answer

    @contextmanager
    def _started(
        self, node: str, command: str, **outputs: Any
    ) -> Iterator["subprocess.Popen[bytes]"]:
        list(_ask(self._connect(), "names", router=node))  # which refuses a wrong one
        words = [*_LAB, "exec", f"--name={self.name}", "--", node, "sh", "-c", command]
        process = _launch(words, **outputs)
        try:
            yield process
        finally:
            _end(process)

    def _change(self, event: dict[str, Any], wait: bool) -> float:
        """The `event` is one of a scenario."""
        return self._note(_ask(self._connect(), "event", event=event, wait=wait, measure=True))

    def _note(self, answer: Iterator[Any]) -> float:
        outcomes = list(answer)
        self.changes += (Change(x["row"], x["events"]) for x in outcomes if "row" in x)
        return float(outcomes[0]["seconds"]) if outcomes else 0.0

    def _connect(self) -> socket.socket:
        if not self._cleanup:
            raise LabError("a lab runs only within its with block")
        try:
            return control_socket.connect(self.name)
        except NobodyListens:
            raise LabError("the lab has ended") from None


def _listed(routers: Routers) -> list[str]:
    return [routers] if isinstance(routers, str) else list(routers)


def _ask(connection: socket.socket, command: str, **arguments: Any) -> Iterator[Any]:
    try:
        yield from ask(connection, command, **arguments)
    except UserError as error:
        raise LabError(
            "the lab has ended" if type(error) is NobodyListens else str(error)
        ) from None


def _launch(command: Sequence[str], **outputs: Any) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the script, which then tidies up."""
    options = {"stdin": subprocess.DEVNULL, "start_new_session": True, **outputs}
    return launch_until_exit(lambda **more: subprocess.Popen[bytes](command, **options, **more))


def _end(process: "subprocess.Popen[bytes]") -> None:
    """With all that it has started."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE)
