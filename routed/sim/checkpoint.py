"""The results of finished runs, kept in a file so that an interrupted command can resume.

The file is JSON lines: the parameters, and then each result in the order of a serial run. It is
only appended to, so a kill can damage nothing but the last line, which is then dropped.

The results of two versions are never mixed, so a file of an earlier release is only read.
"""

import fcntl
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

from routed.errors import UserError

KIND: Final = "routed sim checkpoint"
CODE: Final = "routed's code at"
INPUTS: Final = "the topology and scenario at"
_RELEASES: Final = {"ef76b9f4fac7": "785a148"}  # by the digest of their code


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _migrated(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """A release's parameters in today's form. Its digests are of objects that have changed."""
    sweeps = {
        name: [theirs[name]] for name in ("--delay", "--loss") if theirs.get(name) is not None
    }
    digests = {name: ours.get(name) for name in (CODE, INPUTS)}
    return {"--vary-network": False, **theirs, **sweeps, **digests}


class Checkpoint:
    def __init__(self, path: Path, parameters: Mapping[str, object]) -> None:
        self._path = path
        self._line_number = 1
        self._is_read = False
        self.release: str | None = None  # the earlier one that wrote the file
        self.lacks_runs = False
        if path.exists() and not path.is_file():
            raise UserError(f"{path} is not a regular file")
        with self._explaining_errors():
            self._file = path.open("a+b")
            try:
                self._lock()
                self._check_or_write(_line([KIND, parameters]))
            except UserError:
                self._file.close()
                raise

    def close(self) -> None:
        with self._explaining_errors():
            self._file.close()

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UserError(f"cannot use {self._path}: {error.strerror}") from None

    def _lock(self) -> None:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"another routed sim is using {self._path}") from None

    def _check_or_write(self, header: bytes) -> None:
        self._file.seek(0)
        found = self._file.readline(1 << 20)
        if found == header:
            return
        if header.startswith(found):  # new, or killed within its first line
            self._drop(found)
            self._write(header)
            return
        try:
            kind, theirs = json.loads(found)
        except (ValueError, TypeError, RecursionError):
            kind = theirs = None
        if kind != KIND or not isinstance(theirs, dict):
            raise UserError(f"{self._path} is not a checkpoint of routed sim; name a new file")
        ours = json.loads(header)[1]
        if release := _RELEASES.get(str(theirs.get(CODE))):
            self.release, theirs = release, _migrated(theirs, ours)
        for name, value in ours.items():
            if theirs.get(name) != value:
                raise UserError(
                    f"{self._path} is of a run with {name} {json.dumps(theirs.get(name))}, "
                    f"not {json.dumps(value)}; repeat that command, or name a new file"
                )

    def _drop(self, unfinished_line: bytes) -> None:
        if self.release:
            self.lacks_runs = True
        else:
            self._file.truncate(self._file.tell() - len(unfinished_line))
        self._is_read = True

    def _write(self, line: bytes) -> None:
        self._file.write(line)
        self._file.flush()

    def read(self, seed: int) -> Any:
        """The next result, which must be of that seed. None if there are no more."""
        if self._is_read:
            return None
        with self._explaining_errors():
            line = self._file.readline()
            if not line.endswith(b"\n"):
                if self.release and self._line_number == 1:
                    raise UserError(f"{self._path} has no finished run; name a new file")
                self._drop(line)
                return None
        self._line_number += 1
        try:
            _, result, crc = json.loads(line)
            if crc == zlib.crc32(_line([seed, result])):
                return result
        except (ValueError, TypeError, RecursionError):
            pass
        raise UserError(
            f"line {self._line_number} of {self._path} is damaged; "
            "delete it and all after it to resume from there"
        )

    def note(self) -> str | None:
        if not self.release:
            return None
        return f"note: the runs in {self._path} are of release {self.release}, and are not repeated"

    def require_all_runs(self) -> None:
        if self.lacks_runs:
            raise UserError(
                f"{self._path} ends before the last run, and this release adds none to those of "
                f"{self.release}; name a new file to have them all"
            )

    def append(self, seed: int, result: object) -> None:
        with self._explaining_errors():
            self._write(_line([seed, result, zlib.crc32(_line([seed, result]))]))
