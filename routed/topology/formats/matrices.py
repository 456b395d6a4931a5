"""Cost matrices, with or without the routers' names along their edges."""

import re
from collections import Counter
from dataclasses import replace
from typing import Final, NamedTuple

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt, quoted
from routed.protocol.messages.wire import MAX_COST
from routed.topology.raw.attributes import number
from routed.topology.raw.graph import RawGraph
from routed.topology.syntax.tables import Row, Table, is_number

_NO_LINK: Final = frozenset(
    ("", "0", "0.0", "-1", "-1.0", "-", "\u2013", "x", "*", "nan", "na", "n/a")
) | {"inf", "infinity", "∞"}
_STANDS_FOR_INFINITY: Final = re.compile(r"9{2,}|32767|65535|16777215")
_TITLE_ROWS: Final = 3


class Matrix(NamedTuple):
    rows: list[Row]  # without their names, and filled up to a square
    row_names: list[str] | None
    column_names: list[str] | None
    skipped: list[Row]


def find(table: Table) -> Matrix | None:
    """The matrix that the table is, if it is one."""
    if rows := with_names_first(table.rows):
        table = replace(table, rows=rows)
    if (matrix := _find(table)) or len(table.rows) < 2 or any(r.cells[0] for r in table.rows[1:]):
        return matrix
    # The column for the names has been left empty.
    width = max(len(row.cells) for row in table.rows[1:])
    rows = [Row(line, cells[not cells[0] or len(cells) == width :]) for line, cells in table.rows]
    return _find(replace(table, rows=rows))


def with_names_first(rows: list[Row]) -> list[Row] | None:
    """A matrix whose column of names has been moved, or that has columns of remarks."""
    width = max((len(row.cells) for row in rows), default=0)
    if not 3 < len(rows) <= width <= limits.MATRIX_ROUTERS:
        return None
    filled = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    columns = list(zip(*filled, strict=True))
    texts = [
        c for c in columns if not any(map(is_number, c[1:])) and not all(map(_is_entry, c[1:]))
    ]
    figures = [column for column in columns if column not in texts]
    headings = sorted(column[0].casefold() for column in figures)
    names = [column for column in texts if sorted(map(str.casefold, column[1:])) == headings]
    if not names or texts == columns[:1]:
        return None
    cells = zip(names[0], *figures, strict=True)
    return [Row(row.line, list(own)) for row, own in zip(rows, cells, strict=True)]


def _find(table: Table) -> Matrix | None:
    if len(table.rows) > max((len(row.cells) for row in table.rows), default=0) + _TITLE_ROWS + 2:
        return None
    for top in range(min(_TITLE_ROWS + 1, len(table.rows) - 1)):
        for has_header, has_names in ((True, True), (False, True), (True, False), (False, False)):
            matrix = _cut(table.rows, top, has_header, has_names)
            if matrix and _is_convincing(table, matrix):
                return matrix
        if len(table.rows[top].cells) > 1 and any(map(is_number, table.rows[top].cells)):
            return None  # so it is no title
    return None


def refuse_if_not_square(table: Table) -> None:
    """A wide table with zeros down its diagonal was meant as a matrix."""
    for top, left in ((0, 0), (1, 1)):
        rows = table.rows[top:]
        diagonal = [row.cells[i : i + 1] for i, row in enumerate(rows[:3], left)]
        if diagonal == [["0"]] * 3 and (width := max(len(row.cells) for row in rows) - left) > 3:
            raise UserError(
                f"{table.source} looks like a cost matrix with {width:,} columns, but it has "
                f"{len(rows):,} rows, or rows that are not all numbers"
            )


def _cut(rows: list[Row], top: int, has_header: bool, has_names: bool) -> Matrix | None:
    body = rows[top + has_header :]
    size, header = len(body), rows[top].cells if has_header else None
    if header and has_names and len(header) == size + 1:
        if all(map(_is_entry, header[1:])) and not _has_numbers_for_names(header, body):
            return None
        header = header[1:]  # the corner
    if size < 2 or (header is not None and (len(header) != size or not all(header))):
        return None
    widths = [len(row.cells) - has_names for row in body]
    if max(widths) > size or max(widths) < size - 1:
        return None
    if has_names and not header and max(widths) < size and _is_entry(body[0].cells[0]):
        return None  # it is square with its first column
    names = [row.cells[0] for row in body] if has_names else None
    if names and not all(names):
        return None
    if names and not header and all(map(_is_entry, names)) and not _count_up(names):
        return None
    if header and names and sorted(header) != sorted(names):
        spelling = {name.casefold(): name for name in names}
        if len(spelling) == size:
            header = [spelling.get(name.casefold(), name) for name in header]
    if header and all(map(_is_entry, header)) and len(set(header)) < size:
        return None
    if size * size > limits.ITEMS:  # rows may be short, and are about to be filled up
        return None
    square = [
        Row(row.line, row.cells[has_names:] + [""] * (size - width))
        for row, width in zip(body, widths, strict=True)
    ]
    return Matrix(square, names, header, rows[:top])


def _has_numbers_for_names(header: list[str], body: list[Row]) -> bool:
    """In a symmetric matrix too the first row is like the first column, so the corner decides."""
    corner, *names = header
    if not all(map(str.isdigit, names)) or (corner and _is_entry(corner)):
        return False
    is_diagonal_blank = not corner and body[0].cells[1:2] in ([], [""])
    return not is_diagonal_blank or (len(names) > 2 and _count_up(names))


def _count_up(names: list[str]) -> bool:
    """Numbers beside a matrix are names only if they count its rows."""
    counts = ([str(first + n) for n in range(len(names))] for first in (0, 1))
    return names in counts


def _is_entry(cell: str) -> bool:
    return cell.casefold() in _NO_LINK or is_number(cell)


def _is_convincing(table: Table, matrix: Matrix) -> bool:
    rows, names, header, _ = matrix
    widths = [len(row.cells) for row in table.rows[-len(rows) :]]
    has_empty_corner = not table.rows[len(matrix.skipped)].cells[0]
    are_alike = bool(names and header and sorted(names) == sorted(header))
    if are_alike and (max(widths) > 3 or has_empty_corner):
        return True
    sample = [cell for row in rows[:20] for cell in row.cells]
    if 10 * sum(map(_is_entry, sample)) < 9 * len(sample):
        return False
    diagonal = {row.cells[i].casefold() for i, row in enumerate(rows)}
    is_free = all(c in _NO_LINK or number(c) == 0 or re.fullmatch("9{3,}", c) for c in diagonal)
    if max(widths) > 3:
        return is_free or (len(diagonal) == 1 and _is_symmetric(rows))
    # Up to three columns could also be an edge list, so they need more evidence.
    if not is_free or (names and not are_alike):
        return False
    if header:
        has_words = len(rows) > 2 or not any(map(is_number, header))
        return has_words and _is_symmetric(rows) and "" not in diagonal
    if min(widths) < len(rows):
        return widths == [1, 2, 3]  # the lower triangle
    if len(rows) == 3 and _is_symmetric(rows):
        return True
    if len(rows) == 2 and (rows[0].cells[1] == "1" or matrix.skipped):
        return False  # the same network either way
    raise UserError(
        f"{table.source} may be a cost matrix or an edge list; put the routers' names above and "
        'beside a matrix, or the line "source target cost" above an edge list'
    )


def _is_symmetric(rows: list[Row]) -> bool:
    return all(row.cells[j] == rows[j].cells[i] for i, row in enumerate(rows) for j in range(i))


def read(table: Table, matrix: Matrix) -> RawGraph:
    rows, raw = matrix.rows, RawGraph(table.source, "cost matrix", is_undirected=True)
    limits.check(table.source, len(rows), "routers in a matrix", limits.MATRIX_ROUTERS)
    if matrix.skipped:
        raw.notes.append(f"skipped line {matrix.skipped[-1].line} and all above the matrix")
    row_names, column_names = _names(table, matrix, raw.notes)
    for name in row_names:
        raw.add_node(name)
    entries = {
        (row_names[i], column_names[j]): (table.with_decimal_point(row, cell), row.line)
        for i, row in enumerate(rows)
        for j, cell in enumerate(row.cells)
        if cell.casefold() not in _NO_LINK and number(cell) != 0 and row_names[i] != column_names[j]
    }
    counts = Counter(cell for cell, _ in entries.values())
    absent = _marks_of_no_link(counts, len(rows) * (len(rows) - 1), raw.notes)
    entries = {ends: entry for ends, entry in entries.items() if entry[0] not in absent}
    is_one_way = not any((b, a) in entries for a, b in entries)  # only one triangle is filled in
    for (a, b), (cell, line) in list(entries.items()):
        if (a, b) in entries:
            is_mirrored = entries.get((b, a), ("",))[0] == cell and entries.pop((b, a))
            raw.add_edge((a, b), {"cost": cell}, line, not is_mirrored and not is_one_way)
    if is_one_way and entries:
        raw.notes.append("each link is given one way, and will work both ways")
    if any(number(row.cells[column_names.index(row_names[i])]) > 0 for i, row in enumerate(rows)):
        raw.notes.append("ignored the diagonal")
    return raw


def _names(table: Table, matrix: Matrix, notes: list[str]) -> tuple[list[str], list[str]]:
    numbered = [f"r{number}" for number in range(1, len(matrix.rows) + 1)]
    down = matrix.row_names or matrix.column_names or numbered
    across = matrix.column_names or _short_header(matrix) or down
    if down is numbered:
        notes.append(f"read as a cost matrix without names, so the routers are r1 to {down[-1]}")
    elif twice := [name for name, count in Counter(down).items() if count > 1]:
        raise UserError(f"{table.source}: the matrix has {quoted(twice[0])} twice")
    elif odd := [(row, n) for row, n in zip(matrix.rows, down, strict=True) if n not in across]:
        raise UserError(
            f"{table.where(odd[0][0])}: the matrix has a row for {quoted(odd[0][1])}, but no column"
        )
    else:
        notes.append("read as a cost matrix, with the routers' names at its edge")
    return down, across


def _short_header(matrix: Matrix) -> list[str] | None:
    """A row of totals or a footnote makes the rows outnumber the names, which pass for a title."""
    if not (matrix.skipped and matrix.row_names):
        return None
    above = matrix.skipped[-1].cells
    for names in (above, above[1:]):  # without a corner, and with one
        if 2 <= len(names) < len(matrix.rows) and set(names) <= set(matrix.row_names):
            return names
    return None


def _marks_of_no_link(counts: Counter[str], pairs: int, notes: list[str]) -> set[str]:
    """Large numbers that stand for infinity."""
    amounts = sorted({amount for cell in counts if (amount := number(cell)) > 0})
    if counts.total() < pairs:
        notes.append("an entry that is 0, empty or a mark such as - or inf means no link")
    if not amounts:
        return set()
    largest, next_largest = amounts[-1], amounts[-2] if len(amounts) > 1 else 0
    cells = {cell for cell in counts if number(cell) == largest}
    shown = excerpt(min(cells), 20)
    is_customary = _STANDS_FOR_INFINITY.fullmatch(f"{largest:.0f}") and largest.is_integer()
    is_alone = counts.total() == pairs  # no other mark is in use
    stands_out = next_largest and largest > (3 if is_alone else 50) * next_largest
    if largest > MAX_COST:
        notes.append(f"{shown} is above every cost, and is taken to mean no link")
        return cells
    if is_customary and (stands_out or (is_alone and largest >= 9999)):
        notes.append(f"{shown} is taken to mean no link; if it is a cost, change it by 1")
        return cells
    if is_customary or (is_alone and largest >= 10 * next_largest > 0):
        notes.append(f"{shown} is taken as a cost; write 0 in its place if it means no link")
    return set()
