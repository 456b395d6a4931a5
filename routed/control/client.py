"""The asking side of a control socket."""

import json
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, NamedTuple

from routed.errors import UserError

# Abstract names belong to the network namespace, and vanish with their process.
DAEMON_ADDRESS: Final = "\0routed"
TIMEOUT: Final = 10.0


class NobodyListens(UserError):
    pass


class NoAnswer(UserError):
    pass


class Peer(NamedTuple):
    pid: int
    uid: int


def peer_of(connection: Any) -> Peer:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return Peer(*struct.unpack("iII", credentials)[:2])


def connect_to_daemon(path: Path | None = None) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(TIMEOUT)
    try:
        connection.connect(str(path) if path else DAEMON_ADDRESS)
    except OSError as error:
        connection.close()
        if path:
            cause = f"no daemon answers at {path} ({error.strerror or error})"
            raise NobodyListens(f"{cause}; check its --socket") from None
        raise NobodyListens(
            "no daemon runs in this network namespace. Start one with `routed run 'eth*'`, or "
            "name another's control socket with --socket."
        ) from None
    return connection


def ask(connection: socket.socket, command: str, **arguments: Any) -> Iterator[Any]:
    """Send one request, yield the items of the answer, and close the connection."""
    with connection, connection.makefile("rb") as lines:
        try:
            with suppress(BrokenPipeError):  # a refusal may be waiting to be read
                connection.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            for line in lines:
                reply = json.loads(line)
                if "error" in reply:
                    raise UserError(reply["error"])
                if "items" not in reply:
                    return
                yield from reply["items"]
        except TimeoutError:
            waited = connection.gettimeout()
            raise NoAnswer(f"no answer within {waited:g} s; is the process stopped?") from None
        except (OSError, ValueError):
            pass
    raise NobodyListens("the other end closed the connection before it had answered")
