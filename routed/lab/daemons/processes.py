"""A program that runs in a router of a lab or of Mininet."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Final

from routed.lab.network import memory_files
from routed.lab.network.namespaces import Namespace, die_with_parent

NICENESS: Final = 5  # so that the lab's own clock readings are prompt when the cores are busy
KEPT_LOG: Final = 1 << 20


class MemoryFile:
    """Leaves nothing behind."""

    def __init__(self) -> None:
        self.descriptor = memory_files.create("routed-lab")

    def read(self) -> str:
        start = max(0, os.fstat(self.descriptor).st_size - KEPT_LOG)
        return os.pread(self.descriptor, KEPT_LOG, start).decode(errors="replace")

    def write(self, text: str) -> None:
        """In one piece, and with spaces over the old end, as a daemon may be reading."""
        os.pwrite(self.descriptor, text.encode().ljust(os.fstat(self.descriptor).st_size), 0)

    def close(self) -> None:
        os.close(self.descriptor)


class Process:
    """A child of this one."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.pids = [pid]  # of all the program's processes
        self._code: int | None = None
        with suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, pid, NICENESS)

    def exit_code(self) -> int | None:
        if self._code is None:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
            self._code = os.waitstatus_to_exitcode(status) if ended else None
        return self._code

    def send(self, number: signal.Signals) -> None:
        if self._code is None:
            os.kill(self.pid, number)

    def wait(self, timeout: float = 10.0) -> int:
        """Kills it when the timeout is used up."""
        give_up_at = time.monotonic() + timeout
        while (code := self.exit_code()) is None:
            if time.monotonic() > give_up_at:
                self.send(signal.SIGKILL)
            time.sleep(0.002)
        return code


def release_together(launched: Iterable[Process]) -> None:
    """Each is suspended until the last has been launched.

    Or the first would have the processors, and each latecomer would set them all to work once more.
    """
    with ExitStack() as release:
        for process in launched:
            process.send(signal.SIGSTOP)
            release.callback(process.send, signal.SIGCONT)


def launch(namespace: Namespace, command: Sequence[str], log: MemoryFile) -> Process:
    streams = [
        (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
        *((os.POSIX_SPAWN_DUP2, log.descriptor, target) for target in (1, 2)),
    ]
    with namespace.entered():
        # A process group is out of reach of the terminal's Ctrl-C. A session would be too, but
        # Linux shares the processors equally among sessions, whatever their niceness.
        return Process(
            os.posix_spawnp(
                command[0], list(command), os.environ, file_actions=streams, setpgroup=0
            )
        )


def launch_until_exit(popen: Callable[..., "subprocess.Popen[bytes]"]) -> "subprocess.Popen[bytes]":
    """Calls `popen` so that the kernel kills the child when this process ends, and no sooner.

    The kernel's "parent" is the thread that forked, so the child gets one that lasts as it does.
    """
    owner = os.getpid()
    launched: Future[subprocess.Popen[bytes]] = Future()

    def prepare_child() -> None:
        die_with_parent()
        if os.getppid() != owner:  # it has ended already
            os._exit(1)

    def launch_and_wait() -> None:
        try:
            child = popen(preexec_fn=prepare_child)
        except Exception as error:
            launched.set_exception(error)
            return
        launched.set_result(child)
        with suppress(ChildProcessError):
            os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)

    threading.Thread(target=launch_and_wait, name="parent", daemon=True).start()
    return launched.result()
