"""A copy of the whole process, since routers hold closures and cannot be pickled or copied."""

import os
import pickle
import signal
import warnings
from collections.abc import Callable
from typing import NoReturn, TypeVar

from routed.errors import UserError

T = TypeVar("T")


def in_a_copy(work: Callable[[], T]) -> T:
    """Its result or its exception comes back, and nothing that it changes does."""
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as pipe:
        try:
            # Python warns of other threads' locks, but the work takes none.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
            if not child:
                pipe.close()
                _answer(work, writer)
        except OSError as error:
            raise UserError(f"cannot start a process: {error.strerror}") from None
        finally:
            os.close(writer)
        try:
            answer = pipe.read()
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            _, status = os.waitpid(child, 0)
    if status:
        raise UserError("a simulation was killed; if memory ran out, try fewer --jobs")
    result: T | Exception = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _answer(work: Callable[[], object], writer: int) -> NoReturn:
    try:
        try:
            result = work()
        except Exception as error:
            result = error
        with os.fdopen(writer, "wb") as pipe:
            pickle.dump(result, pipe)
        os._exit(0)
    finally:
        os._exit(1)
