"""The server behind `routed lab up --web`."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from aiohttp import web

from routed.errors import UserError
from routed.lab.lab import Lab
from routed.lab.server import http
from routed.lab.server.commands import LabCommands
from routed.lab.server.map_stream import MapStream
from routed.view import pages
from routed.view.recording import Recording

_COMMANDS: Final = ("cut", "heal", "link", "kill", "start", "corrupt")
_HEADERS: Final = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class LiveMap:
    def __init__(
        self, lab: Lab, commands: LabCommands, recording: Recording, listener: socket.socket
    ) -> None:
        self._token = secrets.token_urlsafe(18)
        # After the #, it stays out of every request line and Referer.
        self.address = f"http://127.0.0.1:{listener.getsockname()[1]}/#{self._token}"
        self._commands = commands
        self._recording = recording
        self._stream = MapStream(lab.fabric)
        self._page = pages.render(lab.topology)
        self.app = http.application(listener)
        self.app.add_routes(
            [
                web.get("/", self._front),
                web.get("/phase", self._phase),
                web.post("/command", partial(self._answer, self._command)),
                web.get("/stream", partial(self._answer, lambda _: self._stream.describe())),
                web.post("/stream", partial(self._answer, self._stream.choose)),
            ]
        )

    async def _front(self, request: web.Request) -> web.Response:
        return web.Response(text=self._page, content_type="text/html", headers=_HEADERS)

    def _admit(self, request: web.Request) -> None:
        given = request.headers.get("X-Token", "").encode(errors="replace")
        if not secrets.compare_digest(given, self._token.encode()):
            raise web.HTTPForbidden(
                text="This address is incomplete, or an earlier lab's. "
                "Open the one that `routed lab up` printed."
            )

    async def _phase(self, request: web.Request) -> web.Response:
        self._admit(request)
        recording, query = self._recording, request.query
        recording.note_faults(time.monotonic())  # users also change links by hand
        version = recording.version
        if query.get("since") == str(version):
            return web.Response(status=204, headers=_HEADERS)
        subjects = [query.get("subject", "")]
        phase = recording.describe(recording.phases[-1], subjects, query.get("router"))
        return web.json_response({"version": version, **phase}, headers=_HEADERS)

    def _command(self, wish: Any) -> list[Any]:
        if wish["command"] not in _COMMANDS:
            raise UserError("the page has no such command")
        return self._commands.carry_out(wish | {"wait": False})

    async def _answer(self, action: Callable[[Any], Any], request: web.Request) -> web.Response:
        """The action gets the request's body, and may block."""
        self._admit(request)
        try:
            wish = await request.json() if request.method == "POST" else None
            answer = await asyncio.to_thread(action, wish)
        except UserError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise web.HTTPBadRequest(text="the lab does not understand that request") from None
        return web.json_response(answer, headers=_HEADERS)
