"""YAML as dicts, lists and strings, so that a router may be called `no` or `010`.

The tree is built from PyYAML's events. Its own loaders have no limit on nesting or merging, and
let a repeated key replace the first in silence.
"""

from collections.abc import Iterator
from typing import Any, Final

import yaml

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt, quoted, shortened

_LOADER: Final = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS: Final = ("", "~", "null")


class Table(dict[str, Any]):
    __slots__ = ("line", "source")

    def __init__(self, source: str, line: int) -> None:
        self.source, self.line = source, line

    def error(self, cause: str) -> UserError:
        return UserError(f"{self.source}, line {self.line}: {cause}")

    def table(self, key: str) -> "Table":
        """Empty if it is absent."""
        value = self.get(key) or Table(self.source, self.line)
        if not isinstance(value, Table):
            raise self.error(f"{excerpt(key)} must be a mapping of keys to values")
        return value

    def sequence(self, key: str) -> list[Any]:
        """A single value counts as a list of one."""
        value = self.get(key) or []
        return value if isinstance(value, list) else [value]

    def text(self, key: str) -> str:
        if not isinstance(value := self.get(key) or "", str):
            raise self.error(f"{excerpt(key)} must be a single value")
        return value

    def scalars(self, key: str) -> dict[str, str]:
        """The plain values of a mapping, if that is what the key has."""
        items = value.items() if isinstance(value := self.get(key), Table) else ()
        return {name: item for name, item in items if isinstance(item, str)}


def parse(source: str, text: str) -> Table:
    if len(text) > limits.YAML_BYTES:
        raise limits.too_large(source, limits.YAML_BYTES, "YAML")
    try:
        documents = [found for found in _Builder(source, text).documents() if found]
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and has a limit too
            raise limits.too_deep(source) from None
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = shortened(str(error.problem))
        if error.problem_mark and text[error.problem_mark.index :].startswith("\t"):
            cause = "indent with spaces, not tabs"
        raise UserError(f"{source}{line}: broken YAML: {cause}") from None
    except (yaml.YAMLError, ValueError):
        raise UserError(f"{source}: broken YAML: it has a character that YAML forbids") from None
    if len(documents) != 1 or not isinstance(documents[0], Table):
        raise UserError(f"{source}: expected one YAML document, with keys and values")
    return documents[0]


class _Builder:
    def __init__(self, source: str, text: str) -> None:
        self._source = source
        self._events: Iterator[Any] = iter(yaml.parse(text, _LOADER))
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = 0  # with every alias counted as what it stands for

    def documents(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._value(next(self._events), 1)

    def _value(self, event: Any, depth: int) -> Any:
        size_before, line = self._size, event.start_mark.line + 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
            self._size += len(event.value) // 64
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"broken YAML: nothing is called &{excerpt(event.anchor)}"
                raise UserError(f"{self._source}, line {line}: {cause}")
            value, size = self._anchors[event.anchor]
            self._size += size
        elif depth > limits.NESTING:
            raise limits.too_deep(self._source)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until_end()]
        else:
            value = self._table(line, depth + 1)
        self._size += 1
        if self._size > limits.YAML_VALUES:
            raise UserError(
                f"{self._source} has over {limits.YAML_VALUES:,} values, the limit for YAML"
            )
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._size - size_before
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _table(self, line: int, depth: int) -> Table:
        table, merged = Table(self._source, line), []
        for event in self._until_end():
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            key = event.value if isinstance(event, yaml.ScalarEvent) else key
            where = f"{self._source}, line {event.start_mark.line + 1}"
            if not isinstance(key, str):
                raise UserError(f"{where}: broken YAML: a key must be a single value")
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            elif key in table:
                raise UserError(f"{where}: {quoted(key)} is given twice")
            else:
                table[key] = value
        for other in merged:
            if not isinstance(other, Table):
                raise table.error("broken YAML: << merges only mappings")
            table.update({key: value for key, value in other.items() if key not in table})
        return table
