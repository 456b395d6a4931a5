"""Moves a user's process into a router or host of a running lab: `routed lab exec`."""

import json
import os
import signal
import socket
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final, NoReturn

from routed.errors import UserError
from routed.lab.network import memory_files
from routed.lab.network.namespaces import NEW_MOUNT, NEW_NET, NEW_USER, system_call
from routed.lab.server import control_socket

_NEW_UTS: Final = 0x04000000
_MS_BIND: Final = 0x1000
_MS_REC_SLAVE: Final = 0x4000 | 0x80000
_MNT_DETACH: Final = 2
_SCRATCH: Final = Path("/dev")  # any folder will do: it is covered only for a moment, and only here
_HOSTS: Final = Path("/etc/hosts")
_NAME_SERVICES: Final = Path("/etc/nsswitch.conf")
_NAME_CACHE: Final = Path("/run/nscd/socket")
_BASHRC: Final = r"""
[ -r ~/.bashrc ] && . ~/.bashrc
case $PS1 in *'\h'* | *'\H'*) ;; *) PS1="(\h) $PS1" ;; esac
"""


def lend_namespace(connection: socket.socket, network: int) -> None:
    with Path("/proc/self/ns/user").open("rb") as user:
        socket.send_fds(connection, [b"\n"], [user.fileno(), network])


def enter(lab: str, node: str) -> None:
    """Join its network namespace. Call it before any thread is started."""
    with control_socket.connect(lab) as connection:
        connection.sendall(json.dumps({"command": "enter", "router": node}).encode() + b"\n")
        data, descriptors, _, _ = socket.recv_fds(connection, 1 << 16, 2)
    if len(descriptors) != 2:
        raise UserError(json.loads(data)["error"] if data else "the lab has ended")
    user, network = descriptors
    if not os.path.samestat(os.fstat(user), Path("/proc/self/ns/user").stat()):
        system_call("setns", user, NEW_USER)
    system_call("setns", network, NEW_NET)
    for descriptor in descriptors:
        os.close(descriptor)


def take_names(host_name: str, hosts_file: str) -> None:
    """Become that host, and resolve the lab's names and no others. No other process sees it."""
    system_call("unshare", NEW_MOUNT | _NEW_UTS)
    system_call("mount", None, b"/", None, _MS_REC_SLAVE, None)
    socket.sethostname(host_name)
    files = {_HOSTS: hosts_file, _NAME_CACHE: ""}
    with suppress(FileNotFoundError):
        lines = _NAME_SERVICES.read_text(errors="replace").splitlines()
        others = (line for line in lines if not line.lstrip().startswith("hosts"))
        files[_NAME_SERVICES] = "\n".join([*others, "hosts: files\n"])
    _cover({path: text for path, text in files.items() if path.exists() or path == _HOSTS})
    with suppress(OSError):  # so that /sys/class/net has these interfaces; a container may refuse
        system_call("mount", b"sysfs", b"/sys", b"sysfs", 0, None)


def _cover(files: Mapping[Path, str]) -> None:
    system_call("mount", b"tmpfs", bytes(_SCRATCH), b"tmpfs", 0, None)
    try:
        for path, text in files.items():
            (copy := _SCRATCH / path.name).write_text(text)
            copy.chmod(0o644)
            system_call("mount", bytes(copy), bytes(path), None, _MS_BIND, None)
    finally:
        system_call("umount2", bytes(_SCRATCH), _MNT_DETACH)


def become(host_name: str, command: Sequence[str]) -> NoReturn:
    """Without a command, the user's shell."""
    path = Path(sys.executable).parent, os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"
    os.environ["PATH"] = ":".join(map(str, path))
    os.environ[control_socket.INSIDE_VARIABLE] = os.environ["HOSTNAME"] = host_name
    command = command or _shell(host_name)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        os.execvp(command[0], list(command))
    except OSError as error:
        raise UserError(f"cannot run {command[0]}: {error.strerror}") from None


def _shell(host_name: str) -> list[str]:
    """Its prompt names the host, even if the user's own settings for bash would not."""
    shell = os.environ.get("SHELL") or "sh"
    os.environ["PS1"] = f"{host_name}# "
    if Path(shell).name != "bash":
        return [shell]
    os.environ["PS1"] = r"\h# "
    settings = memory_files.create("bashrc", is_inherited=True)
    os.write(settings, _BASHRC.encode())
    return [shell, "--rcfile", f"/proc/self/fd/{settings}"]
