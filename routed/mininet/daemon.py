"""The process of one router, and the settings that it can be given while it runs."""

import argparse
import shlex
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any, Final

from routed.control.client import NobodyListens, ask, connect_to_daemon
from routed.daemon.configuration.file import listen_address
from routed.daemon.configuration.settings import ListenAddress
from routed.errors import UserError
from routed.inputs import toml_files
from routed.lab.daemons.configuration import as_toml
from routed.lab.daemons.processes import launch_until_exit

_METRICS: Final = ListenAddress("127.0.0.1", 9464)
_STARTUP_TIMEOUT: Final = 120.0


class Daemon:
    """Its settings go into an overlay, which leaves --config and `routed reload` to the user."""

    def __init__(self, node: Any) -> None:
        self.node = node
        self.process: subprocess.Popen[bytes] | None = None
        self.is_closed = False
        self._folder = tempfile.TemporaryDirectory(prefix="routed-mininet-")
        self._socket, self._log, self._overlay = (
            Path(self._folder.name, file) for file in ("socket", "log", "overlay.toml")
        )
        self._settings: dict[str, Any] = {}
        self._settings_in_force: dict[str, Any] = {}
        self._directory: Path | None = None  # of its first start, for the paths in its flags

    def _user_flags(self) -> list[str]:
        flags = self.node.params.get("flags", ())
        return shlex.split(flags) if isinstance(flags, str) else list(map(str, flags))

    def _user_flag(self, flag: str) -> str | None:
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument(flag, dest="value", nargs="?")
        value: str | None = parser.parse_known_args(self._user_flags())[0].value
        return value

    @property
    def router_id(self) -> str:
        own = self.node.params.get("router_id", self.node.name)
        return (self._user_flag("--router-id") or str(own)).strip()

    def start(self) -> None:
        self._directory = self._directory or Path.cwd()
        self._write_overlay()
        self._settings_in_force = self._settings
        command = [sys.executable, "-P", "-m", "routed", "run", "*", f"--socket={self._socket}"]
        command += f"--router-id={self.router_id}", f"--overlay={self._overlay}"
        command += ["--igmp=*"] if self.node.params.get("igmp", True) else []
        with self._log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = launch_until_exit(
                partial(
                    self.node.popen, command + self._user_flags(), cwd=self._directory, **streams
                )
            )

    def stop(self, signal_number: int) -> None:
        if process := self.process:
            self.process = None
            process.send_signal(signal_number)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def close(self) -> None:
        self.is_closed = True
        self._folder.cleanup()

    def set_interfaces(self, sections: list[dict[str, Any]]) -> None:
        self._change(interface=[section for section in sections if len(section) > 1])

    def enable_metrics(self) -> None:
        self._change(metrics=str(_METRICS))

    def metrics_address(self) -> ListenAddress:
        """The user's own choice wins over the overlay."""
        if text := self._user_flag("--metrics"):
            return listen_address(text)
        if (config := self._user_flag("--config")) and self._directory:
            top = toml_files.load(self._directory / config)
            return top.get("metrics", listen_address) or _METRICS
        return _METRICS

    def _change(self, **settings: Any) -> None:
        self._settings = self._settings | settings
        if not self.process or self._settings == self._settings_in_force:
            return
        self._write_overlay()
        give_up_at = time.monotonic() + _STARTUP_TIMEOUT
        while self.process.poll() is None:
            try:
                self.ask("reload")
            except NobodyListens:  # it is starting, and may have read the old overlay
                if time.monotonic() > give_up_at:
                    raise
                time.sleep(0.05)
            else:
                self._settings_in_force = self._settings
                return

    def _write_overlay(self) -> None:
        draft = self._overlay.with_suffix(".new")
        draft.write_text(as_toml(self._settings), encoding="utf-8")
        draft.replace(self._overlay)

    def ask(self, command: str, **arguments: Any) -> list[Any]:
        return list(ask(connect_to_daemon(self._socket), command, **arguments))

    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def check_alive(self) -> None:
        if self.process and self.process.poll() is not None:
            raise UserError(f"the daemon of {self.node.name} has ended:\n{self.log()[-2000:]}")
