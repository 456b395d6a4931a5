"""Every router's metrics on one port of the host's loopback, and the list of them."""

import asyncio
import json
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Final, NamedTuple

from aiohttp import web

from routed.errors import UserError, writing
from routed.lab.lab import Lab
from routed.lab.network.namespaces import Namespace
from routed.lab.server import http

_INSIDE: Final = "127.0.0.1", 9464
DAEMON_FLAG: Final = "--metrics={}:{}".format(*_INSIDE)


class Target(NamedTuple):
    router: str
    # Enters the router's network namespace, and gives the address of its metrics there.
    inside: Callable[[], AbstractContextManager[tuple[str, int]]]


@contextmanager
def _inside(namespace: Namespace) -> Iterator[tuple[str, int]]:
    with namespace.entered():
        yield _INSIDE


def _targets_of(lab: Lab) -> dict[int, Target]:
    return {
        number: Target(name, partial(_inside, lab.fabric.hosts[name].namespace))
        for number, name in enumerate(lab.topology.routers, 1)
    }


def _listed(targets: Mapping[int, Target], listener: socket.socket) -> list[dict[str, Any]]:
    """In the format of Prometheus's file and HTTP service discovery."""
    address = f"127.0.0.1:{listener.getsockname()[1]}"
    return [
        {"targets": [address], "labels": {"instance": name, "__metrics_path__": f"/metrics/{n}"}}
        for n, (name, _) in targets.items()
    ]


def write_targets(lab: Lab, listener: socket.socket, path: Path) -> None:
    with writing(path):
        path.write_text(json.dumps(_listed(_targets_of(lab), listener), indent=2) + "\n")


def application(lab: Lab, listener: socket.socket) -> web.Application:
    targets = _targets_of(lab)
    return proxy(listener, lambda: targets)


async def _scrape(target: Target) -> bytes:
    """The daemon's whole HTTP answer, or nothing."""
    loop, answer = asyncio.get_running_loop(), b""
    try:
        with ExitStack() as cleanup:
            with target.inside() as address:
                family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
                inside = cleanup.enter_context(socket.socket(family))
            inside.setblocking(False)
            async with asyncio.timeout(10):
                await loop.sock_connect(inside, tuple(address))
                await loop.sock_sendall(inside, b"GET /metrics HTTP/1.0\r\n\r\n")
                while data := await loop.sock_recv(inside, 1 << 16):
                    answer += data
    except (OSError, UserError):
        return b""
    return answer


def proxy(listener: socket.socket, targets: Callable[[], Mapping[int, Target]]) -> web.Application:
    """Asks for the targets at each request, since a Mininet's routers come and go."""

    async def list_targets(request: web.Request) -> web.Response:
        return web.json_response(_listed(targets(), listener))

    async def relay(request: web.Request) -> web.Response:
        by_text = {str(number): target for number, target in targets().items()}
        if (target := by_text.get(request.match_info["number"])) is None:
            raise web.HTTPNotFound(text="/targets lists the routers.")
        answer = await _scrape(target)
        head, _, body = answer.partition(b"\r\n\r\n")
        if b" 200 " not in head[:20]:
            raise web.HTTPServiceUnavailable(text="The router's daemon does not answer.")
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4"})

    app = http.application(listener)
    app.add_routes([web.get("/targets", list_targets), web.get("/metrics/{number}", relay)])
    return app
