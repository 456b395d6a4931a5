"""The host's `nft` and similar programs."""

import os
import re
import shutil
import subprocess
from functools import cache
from typing import Final

from routed.linux.host.kernel_version import is_at_least

_TIMEOUT: Final = 30.0


class ProgramError(Exception):
    pass


class NotInstalled(ProgramError):
    pass


def run(tool: str, *arguments: str) -> str:
    path = shutil.which(tool, path=f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin")
    if path is None:
        raise NotInstalled(f"{tool} is not installed")
    try:
        done = subprocess.run([path, *arguments], capture_output=True, timeout=_TIMEOUT)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ProgramError(f"{tool} fails: {error}") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").partition("\n")[0]
        raise ProgramError(f"{tool} fails: {cause}")
    return done.stdout.decode(errors="replace")


@cache
def misreads_one_flag() -> bool:
    """Before 1.1.0, its JSON has freed memory for the flags of a table that has exactly one."""
    try:
        return bool(re.search(r" v(0|1\.0)\.", run("nft", "--version")))
    except ProgramError:
        return False


def owned_tables_persist() -> bool:
    """That is their second flag, so that they do no harm to the other users of such an `nft`."""
    return is_at_least(6, 9) and misreads_one_flag()
