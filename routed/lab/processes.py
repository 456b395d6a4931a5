"""A program that runs in a lab router."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

from routed.lab.namespaces import Namespace

NICENESS: Final = 5  # so that the lab's own clock readings are prompt when the cores are busy
KEPT_LOG: Final = 1 << 20


class MemoryFile:
    """Leaves nothing behind."""

    def __init__(self) -> None:
        self.descriptor = os.memfd_create("routed-lab")

    def read(self) -> str:
        start = max(0, os.fstat(self.descriptor).st_size - KEPT_LOG)
        return os.pread(self.descriptor, KEPT_LOG, start).decode(errors="replace")

    def write(self, text: str) -> None:
        """In one piece, and with spaces over the old end, as a daemon may be reading."""
        os.pwrite(self.descriptor, text.encode().ljust(os.fstat(self.descriptor).st_size), 0)

    def close(self) -> None:
        os.close(self.descriptor)


class Process:
    def __init__(
        self, namespace: Namespace, command: Sequence[str], log: MemoryFile, *files: MemoryFile
    ) -> None:
        with namespace.entered():
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log.descriptor,
                stderr=log.descriptor,
                pass_fds=[file.descriptor for file in files],
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
        self.pid = self._child.pid
        with suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, self.pid, NICENESS)

    def exit_code(self) -> int | None:
        return self._child.poll()

    def send(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def wait(self, patience: float = 10.0) -> int:
        """Kills it when the patience is used up."""
        with suppress(subprocess.TimeoutExpired):
            return self._child.wait(patience)
        self._child.kill()
        return self._child.wait()
