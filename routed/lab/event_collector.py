"""Records a lab for the map, by watching every one of its daemons."""

import json
import selectors
import socket
import threading
import time
from contextlib import suppress
from typing import Final

from routed.control.client import NobodyListens
from routed.daemon.telemetry.watchers import GATHERING
from routed.lab.lab import Lab
from routed.view.recording import Faults, Recording

_REQUEST: Final = json.dumps({"command": "watch", "state": True}).encode() + b"\n"


class EventCollector:
    def __init__(self, lab: Lab, is_live: bool = False) -> None:
        self.recording = Recording(self._faults, is_live)
        self._lab = lab
        with lab.turn:
            lab.monitor.catch_up()
            self.recording.follow(lab.checker.forwarding)
            lab.checker.observer = self.recording.note_route
        self._selector = selectors.DefaultSelector()
        self._unfinished: dict[str, bytes] = {}  # of the routers being watched
        self._heard_at = 0.0
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="collector", daemon=True)
        self._thread.start()

    def _faults(self) -> Faults:
        """Other threads call it, so it asks no kernel and waits for nothing."""
        lab, fabric = self._lab, self._lab.fabric
        by_hand = lab.checker.forwarding.no_carrier.copy() if lab.has_user else set()
        cut, blocked = fabric.cut_links | by_hand, {link for link, _ in fabric.blocked.copy()}
        return Faults(
            sorted(cut),
            sorted(blocked - cut),
            [name for name in fabric.hosts if name not in lab.daemons],
            {index: link.cost for index, link in enumerate(lab.links)},
            {index: str(shape) for index, shape in enumerate(fabric.shapes) if any(shape)},
        )

    def finish_phase(self) -> None:
        """Wait for the events that are still on their way."""
        began_at = time.monotonic()
        while time.monotonic() < min(max(self._heard_at, began_at) + 3 * GATHERING, began_at + 30):
            time.sleep(GATHERING / 2)
        self._lab.monitor.catch_up()
        self.recording.note_faults()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            self._disconnect(*key.data)
        self._selector.close()

    def _run(self) -> None:
        called_at = 0.0
        while not self._closing:
            if self.recording.phases and not self._lab.peer and time.monotonic() - called_at > 0.05:
                called_at = time.monotonic()
                for name in set(self._lab.daemons.copy()) - self._unfinished.keys():
                    self._call(name)
            for key, _ in self._selector.select(0.05):
                self._read(*key.data)

    def _call(self, name: str) -> None:
        with suppress(NobodyListens):
            connection = self._lab.connect(name)
            self._selector.register(connection, selectors.EVENT_READ, (name, connection))
            self._unfinished[name] = b""
            with suppress(OSError):
                connection.sendall(_REQUEST)

    def _disconnect(self, name: str, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        connection.close()
        del self._unfinished[name]

    def _read(self, name: str, connection: socket.socket) -> None:
        data = b""
        with suppress(OSError):
            data = connection.recv(1 << 18)
        *lines, self._unfinished[name] = (self._unfinished[name] + data).split(b"\n")
        events = [event for line in lines for event in json.loads(line).get("items", ())]
        links = self._lab.fabric.hosts[name].links_by_name()
        for event in events:
            self._heard_at = time.monotonic()
            self.recording.note(name, event["monotonic"], event, links.get(event.get("interface")))
        if not data or any(event["event"] == "lost" for event in events):
            self.recording.forget(name, time.monotonic())
            self._disconnect(name, connection)  # the next call brings the whole state again
