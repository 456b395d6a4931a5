"""The daemons' events during one change, for a script."""

import json
import socket
import time
from contextlib import suppress
from typing import Any, Final

from routed.daemon.telemetry.watchers import GATHERING
from routed.errors import UserError
from routed.lab.lab import Lab

_LONGEST: Final = 10.0  # seconds of reading from daemons that never fall silent


class EventLog:
    """The events wait in the daemons and their sockets, so nothing is read during a repair."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._watched: dict[tuple[str, int], socket.socket] = {}  # by router and process

    def watch(self) -> None:
        """Every daemon that is not watched yet."""
        for name in () if self._lab.peer else self._lab.awake_daemons():
            if (key := (name, self._lab.daemons[name].pid)) not in self._watched:
                with suppress(UserError, OSError):
                    self._lab.show(name, "status")  # which waits for one that is starting
                    connection = self._watched[key] = self._lab.connect(name)
                    connection.sendall(b'{"command": "watch", "state": false}\n')
                    connection.recv(1, socket.MSG_PEEK)  # an answer shows that the watch is on

    def read(self) -> list[dict[str, Any]]:
        """As `routed watch --json` gives them, in order of time, with the router in `at`."""
        received = {key: bytearray() for key in self._watched}
        give_up_at, has_news = time.monotonic() + _LONGEST, bool(received)
        while has_news and time.monotonic() < give_up_at:
            self._lab.sleep(1.5 * GATHERING)
            has_news = False
            for key, connection in self._watched.items():
                connection.setblocking(False)
                with suppress(OSError):
                    while data := connection.recv(1 << 18):
                        received[key] += data
                        has_news |= b'"event"' in data
        events = [
            {"at": name, **event}
            for (name, _), text in received.items()
            for line in text.split(b"\n")[:-1]
            for event in json.loads(line).get("items", ())
        ]
        return sorted(events, key=lambda event: event["monotonic"])

    def close(self) -> None:
        for connection in self._watched.values():
            connection.close()
