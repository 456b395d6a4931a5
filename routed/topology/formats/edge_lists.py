"""Edge lists: two routers and perhaps a cost on each line.

Almost any text could pass for one, so each cell must look like what its column holds.
"""

import ast
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any, Final

from routed.errors import UserError
from routed.inputs import limits
from routed.inputs.quoting import excerpt, quoted
from routed.topology.formats import edge_list_headers as headers
from routed.topology.formats import matrices, unsupported
from routed.topology.raw import costs
from routed.topology.raw.attributes import squeezed
from routed.topology.raw.graph import RawGraph
from routed.topology.syntax.tables import Row, Table, is_number

_ARROWS: Final = ("-", "--", "->", "<->")
_NO_NAME: Final = re.compile(r"[=;<>\\]|[^:]:$|,$|^[!-/:-@\[-`{-~]+$|^[$({\[]|(?: [^ ]++){8}")
_INTERFACE: Final = re.compile(
    r"(?i)(eth|ens|eno|enp|swp|e|et|xe|ge|gi|fa|te|se|g|port|if|(gigabit|fast)?ethernet)-?\d[\w/.-]*"
)
_SAMPLE: Final = 200


def read(table: Table) -> RawGraph:
    raw = RawGraph(table.source, "edge list")
    drop_arrows(table.rows, _ARROWS)
    if header := headers.take_header(table, raw.notes):
        _read_columns(table, header, raw)
    elif table.rows:
        _read_plain(table, raw)
    # By the cells, since other interfaces at the same routers make a parallel link.
    a, b = header.ends if header else (0, 1)
    raw.pair_up_opposites([(row.cells[a], row.cells[b]) for row in table.rows])
    _check_spellings(table, raw)
    return raw


def drop_arrows(rows: list[Row], arrows: tuple[str, ...]) -> None:
    for row in rows:
        if len(row.cells) > 2 and row.cells[1] in arrows:
            del row.cells[1]


def _check_spellings(table: Table, raw: RawGraph) -> None:
    """A slip in a name would add a router."""
    first: dict[str, str] = {}
    for name in map(str, raw.nodes):
        other = first.setdefault(_plain(name), name)
        if other != name:
            usual, odd = (other, name) if _plain(other) == other else (name, other)
            both = f"{quoted(odd)} and {quoted(usual)} differ only in punctuation or width"
            if odd in table.quoted:
                raw.notes.append(f"{both}, and are two routers")
                break
            line = next(edge.line for edge in raw.edges if odd in edge.ends)
            raise UserError(
                f"{table.source}, line {line}: {both}; spell them alike, "
                "or put them in double quotes if they are two routers"
            )
    spellings = Counter(str(node).casefold() for node in raw.nodes)
    if alike := [node for node in raw.nodes if spellings[str(node).casefold()] > 1]:
        raw.notes.append(
            f"{excerpt(alike[0])} and a name that differs only in case are two routers"
        )


def _plain(name: str) -> str:
    """Without full-width letters, typographic dashes and a sentence's punctuation round it."""
    if not name.isascii():
        name = re.sub("[\uff01-\uff5e]+", lambda x: unicodedata.normalize("NFKC", x[0]), name)
        name = re.sub("[\u2010-\u2015]", "-", name)
    return name.strip(".,;:!?") or name


def _read_plain(table: Table, raw: RawGraph) -> None:
    matrices.refuse_if_not_square(table)
    headers.take_counts(table, raw.notes)
    sample = table.rows[:_SAMPLE]
    odd = [row for row in sample if not _is_link(table, row)]
    if 2 * len(odd) > len(sample):
        raise _not_an_edge_list(table, odd[0])
    for row in table.rows:
        if len(row.cells) > 3:
            raise UserError(
                f"{table.where(row)}: expected two routers and perhaps a cost, but found "
                f"{len(row.cells)} fields; quote names with spaces, or add a header such as "
                '"source,target,cost"'
            )
    routers = _routers(table, (0, 1), raw.notes)
    _refuse_names_with_values(table)
    headers.note_if_apart(table, raw.notes)
    for row in table.rows:
        a, b, *cost = row.cells
        given = _attributes(table, row, cost[0]) if cost else {}
        raw.add_edge((routers[a], routers[b]), given, row.line)


def _not_an_edge_list(table: Table, row: Row) -> UserError:
    if len(row.cells) > 3:
        why = f"has {len(row.cells)} fields; more than 3 need a header such as source,target,cost"
    elif len(row.cells) == 3 and all(_is_name(table, cell) for cell in row.cells):
        why = f"has {quoted(row.cells[2])} for a cost"
    else:
        why = "does not name two routers"
    return unsupported.unknown(table.source, f"as an edge list, line {row.line} {why}")


def _read_columns(table: Table, header: headers.Header, raw: RawGraph) -> None:
    names = {}
    for column, heading in enumerate(header.row.cells):
        if heading and column not in header.ends:
            word = squeezed(heading)
            word = "weight" if word == "w" else word
            names[column] = word if word in costs.KEYS else heading.partition("(")[0].strip()
            if unit := re.search(r"\(([^()]*)\)", heading):
                raw.units[names[column].casefold()] = unit[1].strip()
    routers = _routers(table, header.ends, raw.notes)
    (a, b), width = header.ends, len(header.row.cells)
    for row in table.rows:
        cells, given = row.cells, dict[str, Any]()
        for column, cell in enumerate(cells):
            name = names.get(column)
            if cell.startswith("{") and (name in costs.KEYS or column >= width):
                given |= _attributes(table, row, cell)
            elif name:
                given[name] = _value(table, row, cell, name)
            elif column >= width and table.separator == " " and not is_number(cell):
                raise UserError(
                    f"{table.where(row)} has more fields than the header; quote names with spaces"
                )
            elif column >= width:
                given[f"column{column + 1}"] = cell
        raw.add_edge((routers[cells[a]], routers[cells[b]]), given, row.line)


def _value(table: Table, row: Row, cell: str, name: str) -> str:
    try:
        return table.with_decimal_point(row, cell, name)
    except UserError:
        if name in costs.KEYS:
            raise
        return f"{cell}, which is ambiguous"  # an error only if the column is used


def _is_name(table: Table, cell: str) -> bool:
    if cell.isalnum() or cell in table.quoted:
        return bool(cell)
    is_balanced = all(cell.count(left) == cell.count(right) for left, right in ("()", "[]", "{}"))
    return bool(cell) and is_balanced and not _NO_NAME.search(cell)


def _is_link(table: Table, row: Row) -> bool:
    a, b, *rest = *row.cells, *[""] * (2 - len(row.cells))
    is_cost = all(re.match(r"[-+.]?\d|\{", cell) for cell in rest)
    return len(rest) < 2 and is_cost and _is_name(table, a) and _is_name(table, b)


def _routers(table: Table, columns: tuple[int, int], notes: list[str]) -> dict[str, str]:
    """The router for each cell that names one."""
    (a, b), last = columns, max(columns)
    for row in table.rows:
        if len(row.cells) <= last or not (row.cells[a] and row.cells[b]):
            raise UserError(
                f"{table.where(row)}: a link needs two routers, as in `a b` or `a,b,10`"
            )
    uses = Counter([row.cells[column] for row in table.rows for column in columns])
    routers = _without_interfaces(uses, notes)
    limits.check_network(table.source, len(set(routers.values())), len(table.rows))
    for cell in uses:
        if not _is_name(table, cell):
            row = next(row for row in table.rows if cell in (row.cells[a], row.cells[b]))
            raise UserError(
                f"{table.where(row)}: {quoted(cell)} does not look like a router's name; "
                "put it in double quotes if it is one"
            )
    return routers


def _without_interfaces(uses: Counter[str], notes: list[str]) -> dict[str, str]:
    """`r1:eth1` is an interface of r1. So is `r1:x`, if every end is like it and is used once."""
    split = {cell: cell.split(":") for cell in uses if cell.count(":") == 1}
    split = {cell: halves for cell, halves in split.items() if all(halves)}
    if len(split) < len(uses) or len(uses) < 3 or max(uses.values()) > 1:
        split = {cell: halves for cell, halves in split.items() if _INTERFACE.fullmatch(halves[1])}
    if split:
        cell, (router, _) = next(iter(split.items()))
        notes.append(f"took {excerpt(cell)} for an interface of {excerpt(router)}, and so on")
    return {cell: split[cell][0] if cell in split else cell for cell in uses}


def _refuse_names_with_values(table: Table) -> None:
    """Such as `a-b 5`, or a list of routers with their coordinates."""
    if len(table.rows) < 2 or not all(is_number(row.cells[1]) for row in table.rows[:_SAMPLE]):
        return
    firsts, seconds = ({row.cells[column] for row in table.rows} for column in (0, 1))
    are_keys = len(firsts) == len(table.rows) and firsts.isdisjoint(seconds) and len(seconds) > 1
    if are_keys and not (any(map(is_number, firsts)) and any(map(str.isdigit, seconds))):
        raise UserError(
            f"{table.where(table.rows[0])}: the second column has numbers that look like "
            'values, not routers; if they are routers, put the line "source target" on top'
        )


def _attributes(table: Table, row: Row, cell: str) -> dict[str, Any]:
    if not cell.startswith("{"):
        return {"cost": table.with_decimal_point(row, cell)}
    try:
        with warnings.catch_warnings(action="ignore"):
            given = ast.literal_eval(re.sub(r"\bnp\.(?:float|int)\d+\(", "(", cell))
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, OverflowError):
        given = None
    if not isinstance(given, dict):
        raise UserError(f"{table.where(row)}: cannot read the attributes {excerpt(cell)}")
    return given
