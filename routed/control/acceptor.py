"""Accepts connections on the event loop."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any, Final

PAUSE: Final = 0.5


class Acceptor:
    def __init__(self, listener: socket.socket, take: Callable[[socket.socket, Any], None]) -> None:
        self._listener = listener
        self._take = take
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        listener.setblocking(False)
        listener.listen()
        self._watch()

    def _watch(self) -> None:
        self._loop.add_reader(self._listener, self._accept)

    def _accept(self) -> None:
        try:
            connection, address = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError:  # out of descriptors, which asking again at once would not cure
            self._loop.remove_reader(self._listener)
            self._timer = self._loop.call_later(PAUSE, self._watch)
            return
        self._take(connection, address)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._loop.remove_reader(self._listener)
