"""The life of the daemon's process: start, signals, reloads, and the end."""

import asyncio
import gc
import os
import signal
import stat
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from routed import __version__
from routed.control.server import ControlServer, reserve_namespace, reserve_path
from routed.daemon import systemd
from routed.daemon.configuration.file import ConfigSource
from routed.daemon.configuration.settings import Config
from routed.daemon.daemon import Daemon
from routed.daemon.management.commands import commands
from routed.daemon.telemetry import logs
from routed.daemon.telemetry.logs import log
from routed.errors import UserError


def run(source: ConfigSource, config: Config) -> None:
    with logs.to_stderr(config.log_level):
        asyncio.run(_serve(source, config))


async def _serve(source: ConfigSource, config: Config) -> None:
    with reserve_namespace() as listener, closing(Daemon(config)) as daemon:
        daemon.loop.set_exception_handler(lambda _, context: _fail(daemon, context))
        with closing(Process(source, daemon)) as process:
            process.control.listen(listener)
            process.start()
            gc.freeze()  # so that no later collection has to look through the modules
            gc.set_threshold(20_000)
            gc.enable()
            _collect_garbage(daemon)
            systemd.notify(
                "READY=1", f"STATUS=Router {daemon.router.id}, running {config.protocol}"
            )
            systemd.notify_watchdog()
            log.info(await daemon.finished)
            systemd.notify("STOPPING=1")


class Process:
    def __init__(self, source: ConfigSource, daemon: Daemon) -> None:
        self.control = ControlServer(commands(daemon, self.reload), daemon.statistics.refusals)
        self._source = source
        self._daemon = daemon
        self._listeners: dict[str, ExitStack] = {}  # the metrics server and the socket file

    def start(self) -> None:
        daemon, config = self._daemon, self._daemon.config
        self._open_listeners(Config(), config)
        has_files = bool(self._source.path or config.key_paths)
        handlers: dict[int, Callable[[], None]] = {
            signal.SIGINT: daemon.stop,
            signal.SIGTERM: lambda: daemon.stop(daemon.config.graceful_restart),
            signal.SIGUSR1: lambda: daemon.stop(gracefully=True),
            # With nothing to read again, a hangup means what it says.
            signal.SIGHUP: self._reload_quietly
            if has_files or not _has_terminal()
            else daemon.stop,
        }
        for number, handler in handlers.items():
            daemon.loop.add_signal_handler(number, handler)
        log.info(
            "routed %s is router %s, running %s", __version__, daemon.router.id, config.protocol
        )
        _warn_of_readable_keys(config)
        daemon.start()

    def close(self) -> None:
        self.control.close()
        for resources in self._listeners.values():
            resources.close()

    def reload(self) -> str:
        daemon, old = self._daemon, self._daemon.config
        try:
            new = self._source.read()
            for name in ("router_id", "protocol"):
                if getattr(new, name) != getattr(old, name):
                    raise UserError(f"{self._source.path}: {name}: a change needs a restart")
            self._open_listeners(old, new)
        except UserError as error:
            daemon.statistics.refusals["reload"] += 1
            message = f"{error}\nThe old configuration stays in force."
            log.error("cannot reload: %s", message.replace("\n", ". "))
            raise UserError(message) from None
        log.setLevel(new.log_level.upper())
        _warn_of_readable_keys(new)
        daemon.reconfigure(new)
        changed = [f.name for f in fields(new) if getattr(new, f.name) != getattr(old, f.name)]
        spoken = {"patterns": "interfaces", "rules": "interface settings"}
        summary = ", ".join(spoken.get(name, name) for name in changed) or "nothing"
        log.info("reloaded; changed: %s", summary)
        return f"Reloaded; changed: {summary}."

    def _reload_quietly(self) -> None:
        with suppress(UserError):
            self.reload()

    def _open_listeners(self, old: Config, new: Config) -> None:
        """All or nothing: the old ones close only when the new ones are open."""
        opened: dict[str, ExitStack] = {}
        with ExitStack() as undo:
            if new.metrics != old.metrics:
                resources = opened["metrics"] = undo.enter_context(ExitStack())
                if new.metrics:
                    from routed.daemon.management.metrics_server import MetricsServer

                    resources.callback(MetricsServer(self._daemon, new.metrics).close)
            if new.socket != old.socket:
                resources = opened["socket"] = undo.enter_context(ExitStack())
                if new.socket:
                    listener = resources.enter_context(reserve_path(new.socket))
                    resources.callback(new.socket.unlink, missing_ok=True)
                    self.control.listen(listener)
                    resources.callback(self.control.ignore, listener)
            undo.pop_all()
        for name, resources in opened.items():
            self._listeners.pop(name, ExitStack()).close()
            self._listeners[name] = resources


def _collect_garbage(daemon: Daemon) -> None:
    """Between faults, so that it seldom has to happen during one."""
    is_quiet = daemon.loop.time() - daemon.changed_at > 0.1
    if is_quiet:
        gc.collect()
    daemon.loop.call_later(20 if is_quiet else 1, _collect_garbage, daemon)


def _has_terminal() -> bool:
    with suppress(OSError):
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
        return True
    return False


def _warn_of_readable_keys(config: Config) -> None:
    for path in config.key_paths:
        with suppress(OSError):
            if Path(path).stat().st_mode & stat.S_IROTH:
                log.warning("every user can read the keys in %s; run chmod 600 on it", path)


def _fail(daemon: Daemon, context: dict[str, Any]) -> None:
    """A half-finished step may have broken any invariant, and a restart mends them all."""
    error = context.get("exception")
    if error is None:
        log.error("%s", context["message"])
    elif not daemon.finished.done():
        daemon.finished.set_exception(error)
