"""The choice of an engine: the name of a built-in one, or the path of a user's Python file.

Choosing a file runs it. So only a flag or the daemon's own configuration may lead here, and never
a scenario, a topology or a result.
"""

import inspect
import re
import sys
from dataclasses import dataclass
from functools import cache
from hashlib import blake2b
from pathlib import Path
from types import ModuleType
from typing import Final

from routed.algorithms.lsrp import Holds
from routed.errors import UserError
from routed.inputs import text_files, values
from routed.inputs.user_code import UserCode
from routed.inputs.user_engine import UserEngine
from routed.protocol.routing import engine as built_in
from routed.protocol.routing.engine import ENGINES, FINGERPRINT_MARK, Engine, Lsrp

_NAME: Final = re.compile(r"\w[\w.+-]{0,63}")
_TAKEN_NAMES: Final = (*ENGINES, "bf", "all")


@dataclass(frozen=True)
class EngineFile:
    """A file as it was when it was read."""

    code: UserCode
    engine_class: type[Engine]
    name: str
    digest: str

    def make_engine(self, holds: Holds) -> UserEngine:
        inner = self.code.call(self.engine_class)
        if isinstance(inner, Lsrp) and getattr(inner, "holds", Holds()) == Holds():
            inner.holds = holds
        return UserEngine(inner, self.code, self.name, FINGERPRINT_MARK + self.digest[:7])


def is_file(choice: str) -> bool:
    return choice.strip().casefold().endswith(".py")


def locate(text: str, folder: Path = Path()) -> str:
    """Like `choose`, but without reading the file."""
    if is_file(text):
        return str((folder / Path(text.strip()).expanduser()).absolute())
    try:
        return values.choice(text, ENGINES)
    except ValueError as error:
        is_guess = str(error).endswith("?")
        raise ValueError(f"{error}{'' if is_guess else ', or name a .py file'}") from None


def choose(text: str) -> str:
    """A built-in name, or the absolute path of a valid file. Raises ValueError with the cause."""
    choice = locate(text)
    if is_file(choice):
        try:
            load(choice)
        except UserError as error:
            raise ValueError(str(error)) from None
    return choice


def make_engine(choice: str, holds: Holds) -> Engine:
    if is_file(choice):
        return load(choice).make_engine(holds)
    return built_in.make_engine(choice, holds)


def name_of(choice: str) -> str:
    return load(choice).name if is_file(choice) else choice


def digest_of(choice: str) -> str:
    """Of a file's text. Empty for a built-in engine."""
    return load(choice).digest if is_file(choice) else ""


def load(path: str) -> EngineFile:
    return _run(path, text_files.read_text(Path(path)))


@cache
def _run(path: str, text: str) -> EngineFile:
    code, digest = UserCode(path), blake2b(text.encode(), digest_size=8).hexdigest()
    module = ModuleType(f"routed_engine_{digest}")
    module.__file__, sys.modules[module.__name__] = path, module  # where dataclasses look for it
    code.call(lambda: exec(compile(text, path, "exec"), vars(module)))
    engine_class = _only_engine(module, code)
    name = Path(path).stem if _lacks_a_name(engine_class) else engine_class.name
    if not isinstance(name, str) or not _NAME.fullmatch(name) or is_file(name):
        raise code.error(
            None,
            f"{name!r} cannot be an engine's name; use up to 64 letters, digits and - _ + . "
            'as in: name = "my-variant"',
        )
    if name.casefold() in _TAKEN_NAMES:
        raise code.error(None, f'the name {name} is taken; set another, as in: name = "my-{name}"')
    file = EngineFile(code, engine_class, name, digest)
    file.make_engine(Holds())
    return file


def _lacks_a_name(engine_class: type[Engine]) -> bool:
    owner = next((base for base in engine_class.__mro__ if "name" in vars(base)), Engine)
    return owner.__module__ == Engine.__module__


def _only_engine(module: ModuleType, code: UserCode) -> type[Engine]:
    classes = dict.fromkeys(value for value in vars(module).values() if isinstance(value, type))
    engines = [c for c in classes if issubclass(c, Engine) and c.__module__ == module.__name__]
    if not engines:
        raise code.error(
            None,
            "it has no engine; derive a class from Rsp, Fdcd, Lsrp or Engine of routed.engines",
        )
    if len(engines) > 1:
        names = ", ".join(engine.__name__ for engine in engines)
        raise code.error(None, f"it has {len(engines)} engines, {names}; keep one in each file")
    if inspect.isabstract(engines[0]):
        raise code.error(None, f"{engines[0].__name__} lacks the method moves")
    return engines[0]
