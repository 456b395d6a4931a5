"""Serves the metrics from threads, so that a slow scraper holds up nothing."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Final
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, make_wsgi_app
from prometheus_client.registry import Collector

from routed.control.acceptor import Acceptor
from routed.daemon.configuration.settings import ListenAddress
from routed.daemon.daemon import Daemon
from routed.daemon.management import metrics
from routed.errors import UserError

TIMEOUT: Final = 5.0
MOST_SCRAPES: Final = 16


class _Snapshots(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        async def take() -> Iterator[Metric]:
            return metrics.snapshot(self._daemon)

        return asyncio.run_coroutine_threadsafe(take(), self._daemon.loop).result(TIMEOUT)


class _Handler(WSGIRequestHandler):
    timeout = TIMEOUT

    def log_message(self, format: str, *args: Any) -> None:
        pass


class _Server(WSGIServer):
    def __init__(self, address: ListenAddress) -> None:
        self.address_family, *_, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        super().__init__(place, _Handler)  # type: ignore[arg-type]

    def server_bind(self) -> None:
        """As inherited, but without a reverse look-up, which hangs where there is no DNS."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()


class MetricsServer:
    def __init__(self, daemon: Daemon, address: ListenAddress) -> None:
        registry = CollectorRegistry()
        registry.register(_Snapshots(daemon))
        ProcessCollector(registry=registry)
        try:
            self._server = _Server(address)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", error)
            raise UserError(
                f"cannot serve metrics on {address}: {cause}; give --metrics another address"
            ) from None
        self._server.set_app(make_wsgi_app(registry))
        self._refusals = daemon.statistics.refusals
        self._places = threading.Semaphore(MOST_SCRAPES)
        self._acceptor = Acceptor(self._server.socket, self._take)

    def _take(self, connection: socket.socket, address: Any) -> None:
        if self._places.acquire(blocking=False):
            threading.Thread(target=self._answer, args=(connection, address), daemon=True).start()
        else:
            self._refusals["scrape"] += 1
            connection.close()

    def _answer(self, connection: socket.socket, address: Any) -> None:
        try:
            with connection, suppress(OSError):
                self._server.finish_request(connection, address)
        finally:
            self._places.release()

    def close(self) -> None:
        self._acceptor.close()
        self._server.server_close()
