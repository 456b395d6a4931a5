"""The life of the daemon's process: start, signals, and the end."""

import asyncio
import signal
from contextlib import ExitStack
from typing import Any

from routed import __version__
from routed.control.server import ControlServer, claim_namespace, claim_path
from routed.daemon import host, logs
from routed.daemon.commands import commands
from routed.daemon.config import Config
from routed.daemon.daemon import Daemon
from routed.daemon.logs import log


def run(config: Config) -> None:
    with logs.to_stderr(config.log_level):
        asyncio.run(_serve(config))


async def _serve(config: Config) -> None:
    loop = asyncio.get_running_loop()
    with ExitStack() as cleanup:
        listeners = [cleanup.enter_context(claim_namespace())]
        if config.socket:
            listeners.append(cleanup.enter_context(claim_path(config.socket)))
            cleanup.callback(config.socket.unlink, missing_ok=True)
        daemon = Daemon(config)
        cleanup.callback(daemon.close)
        loop.set_exception_handler(lambda _, context: _fail(daemon, context))
        if config.metrics:
            from routed.daemon.metrics import MetricsServer

            cleanup.callback(MetricsServer(daemon, config.metrics).close)
        control = ControlServer(commands(daemon))
        cleanup.callback(control.close)
        for listener in listeners:
            await control.listen(listener)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, daemon.stop)

        log.info(
            "routed %s is router %s, running %s", __version__, daemon.router.id, config.protocol
        )
        host.enable_forwarding()
        daemon.start()
        await daemon.finished
        log.info("said goodbye and removed all routes")


def _fail(daemon: Daemon, context: dict[str, Any]) -> None:
    """A half-finished step may have broken any invariant, and a restart mends them all."""
    error = context.get("exception")
    if error is None or (isinstance(error, OSError) and "socket" in context):
        log.error("%s", context["message"])  # such as running out of descriptors for clients
    elif not daemon.finished.done():
        daemon.finished.set_exception(error)
