"""Demands as a list or a matrix. The routers are known, which tells names from all else."""

import re
from collections import Counter
from typing import Final

from routed.errors import UserError
from routed.inputs.quoting import quoted, some_of
from routed.topology.formats import edge_list_headers, edge_lists, matrices
from routed.topology.model import Demand, Topology
from routed.topology.raw.attributes import CAPACITY, squeezed
from routed.topology.syntax.tables import Row, Table, is_number

_AMOUNTS: Final = (
    *("amount", "demand", "demandvalue", "traffic", "volume", "load", "value"),
    *("rate", "bandwidth", "bw"),
)
_UNITS: Final = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9, "Tbit/s": 1e12}
_NO_DEMAND: Final = ("", "-", "\u2013", "x", "na", "n/a")
_TITLE_ROWS: Final = 4


def read(table: Table, topology: Topology, notes: list[str]) -> tuple[list[Demand], str]:
    """With their unit."""
    return _Reader(table, topology, notes).read()


class _Reader:
    def __init__(self, table: Table, topology: Topology, notes: list[str]) -> None:
        self._table, self._topology, self._notes = table, topology, notes
        self._names = {router.casefold() for router in topology.routers}
        self._unit = CAPACITY.usual

    def read(self) -> tuple[list[Demand], str]:
        rows = matrices.with_names_first(self._table.rows) or self._table.rows
        edge_lists.drop_arrows(rows, ("->",))
        top = next((i for i, row in enumerate(rows[: _TITLE_ROWS + 1]) if self._begins(row)), 0)
        if any(is_number(cell) for row in rows[:top] for cell in row.cells[2:3]):
            top = 0  # that is a demand between unknown routers, and no title
        if top:
            self._notes.append(f"skipped what stands above line {rows[top].line}")
        rows = rows[top:]
        if not rows:
            demands = []
        elif ends := self._header(rows[0]):
            demands = self._list_with_header(rows[0], ends, rows[1:])
        elif self._heads_a_matrix(rows):
            demands = self._matrix_with_header(rows[0], rows[1:])
        elif self._is_bare_matrix(rows):
            demands = self._matrix_without_header(rows)
        else:
            demands = self._list(rows, (0, 1, 2), 3)
        return demands, self._unit

    def _is_router(self, cell: str) -> bool:
        return cell.casefold() in self._names

    def _begins(self, row: Row) -> bool:
        """Whether it is more than a title."""
        if self._header(row) or any(map(self._is_router, row.cells[:2])):
            return len(row.cells) > 1
        return len(row.cells) > 1 and all(map(_is_entry, row.cells))

    def _header(self, row: Row) -> tuple[int, int] | None:
        ends = edge_list_headers.ends_in(row.cells)
        return None if not ends or all(self._is_router(row.cells[i]) for i in ends) else ends

    def _list_with_header(
        self, header: Row, ends: tuple[int, int], rows: list[Row]
    ) -> list[Demand]:
        others = {i: cell for i, cell in enumerate(header.cells) if cell and i not in ends}
        named = [i for i, cell in others.items() if squeezed(cell).startswith(_AMOUNTS)]
        exact = [i for i in named if squeezed(others[i]) in _AMOUNTS]
        numeric = [i for i in named if rows and re.match(r"-?[\d.]", _cell(rows[0], i))]
        columns = exact or numeric or named or list(others)
        if len(columns) != 1:
            raise UserError(
                f"{self._table.where(header)}: call one column `amount`"
                + f"; it could be any of {some_of([others[i] for i in columns])}" * bool(columns)
            )
        heading = others[columns[0]]
        self._unit = self._unit_in(header, heading)
        a, b = (quoted(header.cells[end]) for end in ends)
        self._notes.append(
            f"line {header.line} is a header: {quoted(heading)} goes from {a} to {b}"
        )
        rows = [row for row in rows if row.cells != header.cells]
        return self._list(rows, (*ends, columns[0]), len(header.cells))

    def _unit_in(self, header: Row, heading: str) -> str:
        """As in `Traffic (Gbit/s)` or `rate_kbps`."""
        found = re.search(r"[(\[](.*)[)\]]|(?i:([kmgt]?(?:bps|b/s|bit/s|bit))$)", heading)
        if not found:
            return CAPACITY.usual
        given = (found[1] or found[2] or "").strip()
        for unit, size in _UNITS.items():
            if size == CAPACITY.units.get(given.casefold()) and not re.search("B(ps|/s)", given):
                return unit
        raise UserError(
            f"{self._table.where(header)}: {quoted(given)} is not one of the units "
            f"{some_of(_UNITS)}; convert the amounts, or leave the unit out"
        )

    def _list(self, rows: list[Row], columns: tuple[int, int, int], width: int) -> list[Demand]:
        demands = []
        for row in rows:
            if len(row.cells) > width:
                raise UserError(
                    f"{self._table.where(row)} has {len(row.cells)} fields instead of {width}; "
                    'quote names with spaces, or add a header such as "source,target,amount"'
                )
            a, b, amount = (_cell(row, column) for column in columns)
            demands.append(self._demand(a, b, amount, row))
        return demands

    def _demand(self, source: str, target: str, amount: str, row: Row) -> Demand:
        amount = self._table.with_decimal_point(row, amount, "amount")
        return Demand(source, target, amount, row.line)

    def _heads_a_matrix(self, rows: list[Row]) -> bool:
        """Names that are numbers need an empty corner, or a word there."""
        corner, *names = rows[0].cells
        if not names or len(rows) < 2 or not corner:
            return not corner
        if not all(map(_is_entry, names)):
            are_names = self._is_router(names[-1]) or not re.match(r"-?[\d.]", names[-1])
            has_entries = _is_entry(_cell(rows[1], 1)) and not _is_entry(names[0])
            return are_names and (has_entries or all(map(self._is_router, names[1:] or [""])))
        is_a_word = not _is_entry(corner) and not self._is_router(corner)
        return is_a_word and len(names) > 2 and all(map(self._is_router, names))

    def _matrix_with_header(self, header: Row, rows: list[Row]) -> list[Demand]:
        targets = header.cells
        has_names = not targets[0] or not self._is_router(targets[0])
        if has_names:
            targets = targets[1:]
        elif all(self._is_router(row.cells[0]) and not _is_entry(row.cells[0]) for row in rows):
            has_names = True  # with no corner
        for target in targets:
            try:
                self._topology.router(target)
            except UserError as error:
                raise UserError(f"{self._table.where(header)}: {error}") from None
        if twice := [name for name, count in Counter(targets).items() if count > 1]:
            raise UserError(f"{self._table.where(header)}: it has {quoted(twice[0])} twice")
        if has_names and not any(row.cells[0] for row in rows):
            rows, has_names = [Row(line, cells[1:]) for line, cells in rows], False
        return self._matrix(rows, targets, has_names)

    def _is_bare_matrix(self, rows: list[Row]) -> bool:
        count = len(self._topology.routers)
        width = max(len(row.cells) for row in rows)
        if not all(_is_entry(cell) for cell in rows[0].cells[1:]):
            return False
        if width > 3 or not any(self._is_router(_cell(row, 1)) for row in rows):
            return width > 3 or _is_entry(rows[0].cells[0]) or len(rows) == count == width - 1
        is_square = len(rows) == count == width
        if is_square and all(_cell(row, i) == "0" for i, row in enumerate(rows)):
            raise UserError(
                f"{self._table.source} may be a matrix or a list; put the routers' names above "
                'a matrix, or the line "source target amount" above a list'
            )
        return False

    def _matrix_without_header(self, rows: list[Row]) -> list[Demand]:
        routers, firsts = self._topology.routers, [row.cells[0] for row in rows]
        if not all(map(_is_entry, firsts[:2])):
            return self._matrix(rows, firsts, has_names=True)
        self._notes.append(f"the matrix has no names, so they are in order: {some_of(routers, 3)}")
        return self._matrix(rows, routers, has_names=False)

    def _matrix(self, rows: list[Row], targets: list[str], has_names: bool) -> list[Demand]:
        if not has_names and len(rows) != len(targets):
            raise UserError(
                f"{self._table.source} looks like a matrix, but has {len(rows):,} rows for "
                f"{len(targets):,} routers; write the routers' names above it and beside it"
            )
        demands = []
        for position, row in enumerate(rows):
            source, cells = row.cells[0] if has_names else targets[position], row.cells[has_names:]
            # Without separators, a short row does not tell which of its cells are empty.
            is_short = self._table.separator == " " and len(cells) < len(targets)
            if len(cells) > len(targets) or is_short:
                raise UserError(
                    f"{self._table.where(row)}: this row of the matrix has {len(cells):,} amounts "
                    f"for {len(targets):,} routers"
                )
            demands += [
                self._demand(source, target, cell, row)
                for target, cell in zip(targets, cells, strict=False)
                if cell != "0" and cell.casefold() not in _NO_DEMAND
            ]
        return demands


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in _NO_DEMAND
