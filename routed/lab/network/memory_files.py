"""Files that have no name, and so leave nothing behind."""

import ctypes
import os
from typing import Final

_CLOSE_ON_EXEC: Final = 1
_libc: Final = ctypes.CDLL(None, use_errno=True)


def create(name: str, is_inherited: bool = False) -> int:
    """Builds of Python for an old C library, such as conda-forge's, lack `os.memfd_create`."""
    descriptor: int = _libc.memfd_create(name.encode(), 0 if is_inherited else _CLOSE_ON_EXEC)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return descriptor
