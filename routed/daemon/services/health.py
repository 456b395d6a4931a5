"""Asks a service's server whether it works."""

import asyncio
import os
import re
from collections.abc import Callable
from contextlib import closing

from routed.daemon.configuration.services import Service, Target
from routed.daemon.telemetry.logs import Throttle, log
from routed.protocol import prefix


class Health:
    """Runs on the event loop, and only ever waits there, so no server can hold up routing."""

    def __init__(self, service: Service, is_up: bool, changed: Callable[[], None]) -> None:
        self.service = service
        self.is_up = is_up
        self.problem: str | None = None  # of the latest check
        self.failures = 0
        self._changed = changed
        self._throttle = Throttle(burst=20)
        self._task = asyncio.create_task(self._check_for_ever())

    def close(self) -> None:
        self._task.cancel()

    async def _check_for_ever(self) -> None:
        loop, disagreeing = asyncio.get_running_loop(), 0
        while True:
            service, began_at = self.service, loop.time()
            self.problem = await _problem(service.check, service.timeout)
            self.failures += bool(self.problem)
            disagreeing = disagreeing + 1 if bool(self.problem) == self.is_up else 0
            if disagreeing >= (service.fall if self.is_up else service.rise):
                self.is_up, disagreeing = not self.is_up, 0
                self._report()
                self._changed()
            await asyncio.sleep(began_at + service.interval - loop.time())

    def _report(self) -> None:
        name = prefix.show(self.service.prefix)
        if not self._throttle.allows("change"):
            return
        if self.is_up:
            log.info("the service %s is up", name)
        else:
            log.warning("the service %s is down: %s", name, self.problem)


async def _problem(target: Target, timeout: float) -> str | None:
    problem = None
    try:
        async with asyncio.timeout(timeout):
            for host in ("::1", "127.0.0.1") if target.host == "localhost" else (target.host,):
                try:
                    return await _ask(host, target)
                except OSError as error:
                    problem = os.strerror(error.errno or 0).lower()
    except TimeoutError:
        return f"no answer within {timeout:g} s"
    return problem


async def _ask(host: str, target: Target) -> str | None:
    reader, writer = await asyncio.open_connection(host, target.port)
    with closing(writer):
        if not target.request:
            return None
        writer.write(target.request)
        try:
            status = re.match(rb"HTTP/\d\.\d (\d{3})", await reader.readuntil(b"\n"))
        except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            status = None
        if not status:
            return "the answer is not HTTP"
        return None if 200 <= int(status[1]) < 400 else f"HTTP status {int(status[1])}"
