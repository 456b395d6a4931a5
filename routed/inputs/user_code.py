"""Calls a user's Python, and turns its failures into errors that name the user's line."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any, Final, TypeVar

from routed.errors import UserError
from routed.inputs.quoting import shortened

_T = TypeVar("_T")

MOST_SECONDS: Final = 5  # of processor time, for one call


class EngineError(UserError):
    """A user's engine has failed."""


class _TooLong(BaseException):
    """Not an Exception, so that the user's code does not catch it by accident."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise _TooLong


class UserCode:
    """The code of one file."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._has_handler = False

    def error(self, line: int | None, cause: str) -> EngineError:
        return EngineError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def call(self, function: Callable[..., _T], *arguments: object) -> _T:
        is_timed = threading.current_thread() is threading.main_thread()  # signals reach no other
        if is_timed and not self._has_handler:
            signal.signal(signal.SIGVTALRM, _interrupt)
            self._has_handler = True
        try:
            try:
                if is_timed:
                    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
                return function(*arguments)
            finally:
                if is_timed:
                    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except _TooLong as error:
            cause = f"still running after {MOST_SECONDS} s; does a loop never end?"
            raise self.error(self._line_of(error), cause) from None
        except (Exception, SystemExit) as error:
            if isinstance(error, SyntaxError) and error.filename == self.path:
                raise self.error(error.lineno, f"{type(error).__name__}: {error.msg}") from None
            cause = shortened(f"{type(error).__name__}: {error}".removesuffix(": "))
            raise self.error(self._line_of(error), cause) from None

    def _line_of(self, error: BaseException) -> int | None:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == self.path]
        return lines[-1] if lines else None

    def returning_line(self, function: Callable[..., object], *arguments: object) -> int | None:
        """Call it again, to find the last line of the file that it runs."""
        last: int | None = None

        def trace(frame: FrameType, event: str, argument: object) -> Any:
            nonlocal last
            if frame.f_code.co_filename != self.path:
                return None
            last = frame.f_lineno
            return trace

        former = sys.gettrace()
        sys.settrace(trace)
        try:
            self.call(function, *arguments)
        finally:
            sys.settrace(former)
        return last
