"""The lab's metrics proxy in front of a Mininet's daemons."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, Final

from mininet.log import info

from routed.errors import UserError
from routed.inputs import values
from routed.lab.network.namespaces import Namespace
from routed.mininet.daemon import Daemon

if TYPE_CHECKING:
    from routed.lab.server.metrics_proxy import Target

MOST_PORTS: Final = 16  # after isolate()

_sockets_of_host: list[socket.socket] | None = None
_servers: dict[int, "_Server"] = {}


def reserve_sockets() -> None:
    """A socket stays in the network namespace that it was made in, wherever it is bound later."""
    global _sockets_of_host
    if _sockets_of_host is None:
        _sockets_of_host = [socket.socket() for _ in range(MOST_PORTS)]


def _listen(port: int) -> socket.socket:
    if _sockets_of_host == []:
        raise UserError(f"a script can serve metrics on {MOST_PORTS} ports; use one of them again")
    listener = _sockets_of_host.pop() if _sockets_of_host else socket.socket()
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1", port))
        listener.listen(1024)
    except OSError as error:
        if _sockets_of_host is None:
            listener.close()
        else:
            _sockets_of_host.append(listener)
        cause = f"cannot listen on 127.0.0.1:{port}: {error.strerror}"
        raise UserError(f"{cause}; serve the metrics on another port") from None
    return listener


class _NodeNamespace(Namespace):
    def __init__(self, node: Any) -> None:
        self.descriptor = os.open(f"/proc/{node.pid}/ns/net", os.O_RDONLY)


@contextmanager
def _inside(daemon: Daemon) -> Iterator[tuple[str, int]]:
    address = daemon.metrics_address()
    with closing(_NodeNamespace(daemon.node)) as namespace, namespace.entered():
        yield address


class _Server:
    """Lasts as long as the script, and serves one network after another."""

    def __init__(self, listener: socket.socket) -> None:
        # Late, since aiohttp is slow to import, and isolate() must come before any thread.
        from routed.lab.server import http, metrics_proxy

        self.port: int = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.net: Any = None
        self.daemons: list[Daemon] = []  # a deleted router keeps its place, so no number changes
        self._target: Callable[..., Target] = metrics_proxy.Target
        http.serve([(listener, metrics_proxy.proxy(listener, self._targets))])

    def _targets(self) -> dict[int, "Target"]:
        return {
            number: self._target(daemon.router_id, partial(_inside, daemon))
            for number, daemon in enumerate(self.daemons, 1)
            if not daemon.is_closed
        }


def serve(net: Any, daemons: list[Daemon], port: Any) -> str:
    try:
        port = values.whole_number(port, 0, 65535)
    except ValueError as error:
        raise UserError(f"the port for metrics: {error}") from None
    own = next((s for s in _servers.values() if s.net is net), None) if port == 0 else None
    server = own or _servers.get(port) or _Server(_listen(port))
    _servers[server.port] = server
    if server.net is not net:
        if not all(daemon.is_closed for daemon in server.daemons):
            raise UserError(f"port {port} serves another network; stop it, or take another port")
        server.net, server.daemons = net, []
        info(f"\n*** The routers' metrics are listed at {server.url}/targets\n")
    for daemon in daemons:
        include(net, daemon)
    return server.url


def include(net: Any, daemon: Daemon) -> None:
    """Does nothing unless the network's metrics are served."""
    for server in _servers.values():
        if server.net is net:
            if daemon not in server.daemons:
                server.daemons.append(daemon)
            daemon.enable_metrics()
