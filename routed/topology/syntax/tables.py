"""Lines of cells, as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt

_COMMENT: Final = re.compile(r'("[^"]*")|(?:^|(?<=\s))(?:#|%|//).*')
_BEFORE_DICT: Final = re.compile(r'(?:"[^"]*"|[^"{]|(?<![\s,;|])\{)*+')
_NOT_PLAIN: Final = re.compile(r'["{]')
_SIMPLY_QUOTED: Final = {
    s: re.compile(rf'(?:(?:"[^"{{{s}]++"|[^"{{{s}]++)(?:[{s}]|$))++') for s in "\t;|, "
}
_SAMPLE: Final = 1000  # lines that decide the separator
_SPARE_ROWS: Final = 10  # for titles, headers and counts


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


@dataclass
class Table:
    source: str
    rows: list[Row]
    separator: str
    text: str

    @cached_property
    def quoted(self) -> set[str]:
        found = re.findall(r'"((?:[^"\n]++|"")*+)"', self.text)
        cells = {cell.replace('""', '"').strip() for cell in found}
        return cells | {cell.replace("\t", " ") for cell in cells}

    def where(self, row: Row) -> str:
        return f"{self.source}, line {row.line}"

    def with_decimal_point(self, row: Row, cell: str, what: str = "cost") -> str:
        """Semicolons come from spreadsheets that write thousands with a point."""
        if cell.isdigit():
            return cell
        has_semicolons = self.separator == ";"
        if re.fullmatch(rf"[1-9]\d{{0,2}}[,{'.' * has_semicolons}]\d{{3}}", cell):
            whole, fraction = cell[:-4], cell[-3:]
            raise UserError(
                f"{self.where(row)}: the {excerpt(what)} {cell} is ambiguous; "
                f"write {whole}{fraction} or {whole}.{fraction}{'0' * has_semicolons}"
            )
        return cell.replace(",", ".") if re.fullmatch(r"\d+,\d+", cell) else cell


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d++[.,]?\d*+|\.\d+)([eE][-+]?\d+)?", cell))


def lines(source: str, text: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers."""
    every = text.split("\n")
    if max(map(len, every)) > limits.LINE_CHARACTERS:
        number, line = max(enumerate(every, 1), key=lambda numbered: len(numbered[1]))
        limits.check(f"{source}, line {number}", len(line), "characters", limits.LINE_CHARACTERS)
    return ((number, line) for number, line in enumerate(every, 1) if line and not line.isspace())


def parse(source: str, text: str) -> Table:
    contents = []
    has_comments = any(mark in text for mark in ("#", "%", "//"))
    for number, line in lines(source, text):
        if has_comments and ("#" in line or "%" in line or "//" in line):
            line = _COMMENT.sub(r"\1", line)
        if line.strip(",;|\t ") and not (len(line) < 9 and re.fullmatch(r" *sep=. *", line)):
            contents.append((number, line.strip(" ")))
            if len(contents) > limits.LINKS + _SPARE_ROWS:
                raise UserError(f"{source} has over {limits.LINKS:,} links, the limit")
    bare = [re.sub(r'"[^"]*"', "", _split_dict(line)[0]) for _, line in contents[:_SAMPLE]]
    common = (s for s in "\t;|," if 2 * sum(s in content for content in bare) > len(bare))
    table = Table(source, [], next(common, " "), text)
    cells = 0
    for number, content in contents:
        if (row := Row(number, _cells(table, number, content))).cells:
            table.rows.append(row)
        if (cells := cells + len(row.cells)) > limits.ITEMS:
            raise UserError(f"{source} has over {limits.ITEMS:,} values, the limit")
    return table


def _split_dict(content: str) -> tuple[str, str]:
    """networkx writes a link's attributes as a Python dict."""
    head = _BEFORE_DICT.match(content) if "{" in content else None
    if head and content.startswith("{", head.end()):
        return head[0], content[head.end() :]
    return content, ""


def _cells(table: Table, number: int, content: str) -> list[str]:
    separator, attributes = table.separator, ""
    if not _NOT_PLAIN.search(content):
        if separator == " ":
            return content.split()
        cells = content.split(separator)
    elif _SIMPLY_QUOTED[separator].fullmatch(content):  # several times as fast as csv
        cells = content.replace('"', "").split(separator)
    elif content.count('"') % 2:
        raise UserError(
            f"{table.source}, line {number}: a quotation mark is not closed on its line"
        )
    else:
        head, attributes = _split_dict(content)
        head = head.replace("\t", " ") if separator == " " else head
        cells = next(csv.reader([head], delimiter=separator, skipinitialspace=True), [])
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return [*cells, attributes] if attributes else cells
