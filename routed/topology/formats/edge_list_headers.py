"""What stands above the links of an edge list: a title, a header, or a line of counts."""

import re
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Final, NamedTuple

from routed.errors import UserError
from routed.inputs.quoting import excerpt, quoted
from routed.inputs.values import counted
from routed.topology.formats import unsupported
from routed.topology.raw import costs
from routed.topology.raw.attributes import squeezed
from routed.topology.syntax.tables import Row, Table, is_number

_SURE_PAIRS: Final = (
    *(
        (a, b)
        for a in ("source", "src", "origin")
        for b in ("target", "destination", "dst", "dest")
    ),
    ("from", "to"),
    ("start", "end"),
)
# These may also be the names of routers.
_LIKELY_PAIRS: Final = (
    *(("u", "v"), ("i", "j"), ("head", "tail"), ("left", "right"), ("local", "remote")),
    *(("parent", "child"), ("node", "neighbor"), ("router", "neighbor"), ("node", "neighbour")),
    *(("router", "neighbour"), ("device", "peer")),
)
_SUFFIXES: Final = (("a", "z"), ("a", "b"), ("1", "2"))
_THING: Final = "node|router|site|device|host|hostname|switch|city|vertex|pop|end|endpoint|side|as"
_AROUND_A_PAIR: Final = re.compile(rf"(?:{_THING})*(?:id|name)?")
_NO_END: Final = ("", "id", "link", "linkid", "edge", "edgeid", "name", "index", "no")
_TITLE_ROWS: Final = 4
_MOST_COLUMNS: Final = 1000
_SAMPLE: Final = 100
_BEYOND_CHANCE: Final = 10  # links, from which a link is unlikely to equal their counts
_SETTLE: Final = 'put a line such as "source target cost" above it'


class Header(NamedTuple):
    ends: tuple[int, int]
    row: Row


def take_header(table: Table, notes: list[str]) -> Header | None:
    """Takes it, and any title above it, off the rows."""
    for position, row in enumerate(table.rows[: _TITLE_ROWS + 1]):
        above, below = table.rows[:position], table.rows[position + 1 :]
        if not 2 <= len(row.cells) <= _MOST_COLUMNS:
            continue
        like_links = [other.cells for other in above if len(other.cells) == len(row.cells)]
        ends = _named_ends(table, row, below)
        if not ends and not like_links and below:
            ends = _guessed_ends(row, below)
        if not ends:
            continue
        for cells in like_links:
            if not below or is_number(cells[-1]) or _appear(cells, below):
                return None  # those are links, and no title
        if above:
            notes.append(f"skipped what stands above the header on line {row.line}")
        a, b = (quoted(row.cells[end]) for end in ends)
        notes.append(f"line {row.line} is a header: links go from {a} to {b}")
        table.rows = [other for other in below if other.cells != row.cells]
        if len(table.rows) < len(below):
            notes.append("skipped the lines that repeat the header")
        return Header(ends, row)
    return None


def ends_in(cells: list[str]) -> tuple[int, int] | None:
    """The columns whose headings are a pair such as source and target."""
    words = list(map(squeezed, cells[:_MOST_COLUMNS]))
    return _find_pair(words, _SURE_PAIRS) or _likely_pair(words)


def _appear(cells: Iterable[str], rows: list[Row]) -> bool:
    wanted = set(filter(None, cells))
    return not all(wanted.isdisjoint(row.cells) for row in rows)


def _named_ends(table: Table, row: Row, below: list[Row]) -> tuple[int, int] | None:
    """The columns of the routers, if the row has words that only a header has."""
    words = list(map(squeezed, row.cells))
    ends = _find_pair(words, _SURE_PAIRS)
    if any(map(is_number, row.cells)):  # a column may be called 2024, and a router `start`
        return ends if ends and below and not _appear((row.cells[i] for i in ends), below) else None
    cost = next((words.index(key) for key in costs.KEYS if key in words), -1)
    if not ends and cost == 1 and any(words[0] in pair for pair in _SURE_PAIRS):
        raise UserError(f"{table.where(row)}: the header lacks the link's other end")
    if ends or cost < 2:
        return ends
    return _likely_pair(words) or ((1, 2) if cost > 2 and words[0] in _NO_END else (0, 1))


def _guessed_ends(row: Row, below: list[Row]) -> tuple[int, int] | None:
    """The columns of the routers, if the row is unlike the links below it."""
    words = list(map(squeezed, row.cells))
    ends = (likely := _likely_pair(words)) or (0, 1)
    if any(map(is_number, row.cells)) or _appear((row.cells[end] for end in ends), below):
        return None
    sample = below[:_SAMPLE]
    if likely and (len(words) > 2 or not _are_of_a_series(words, sample)):
        return ends
    # Words above numbers, where the numbers are the costs or all that there is.
    columns = range(2, len(words)) or range(2)
    alike = [other.cells for other in sample if len(other.cells) == len(words)]
    are_numbers = all(is_number(cells[i]) for cells in alike for i in columns)
    is_typical = len(alike) > max(1, len(sample) / 2)
    return ends if len(words) <= 3 and are_numbers and is_typical else None


def _likely_pair(words: list[str]) -> tuple[int, int] | None:
    pair = _find_pair(words, _LIKELY_PAIRS) or _find_pair(words, _SUFFIXES, needs_noun=True)
    return pair if pair and pair[0] < pair[1] else None


def _find_pair(
    words: list[str], pairs: Sequence[tuple[str, str]], needs_noun: bool = False
) -> tuple[int, int] | None:
    """Two words that differ only in the halves of a pair, as `from_site` and `to_site` do."""
    for first, second in pairs:
        for position, word in enumerate(words):
            for rest, other in (
                (word.removeprefix(first), second + word.removeprefix(first)),
                (word.removesuffix(first), word.removesuffix(first) + second),
            ):
                is_plain = rest != word and len(rest) < 32 and _AROUND_A_PAIR.fullmatch(rest)
                if is_plain and (rest or not needs_noun) and other in words:
                    return position, words.index(other)
    return None


def _are_of_a_series(words: list[str], below: list[Row]) -> bool:
    """`node1 node2` is a link if other lines have `node3`."""
    if len(words[0]) < 2 or words[0][:-1] != words[1][:-1] or words[1].endswith("z"):
        return False
    series = re.compile(rf"{re.escape(words[0][:-1])}(\d+|[a-z])")
    return any(series.fullmatch(squeezed(cell)) for row in below for cell in row.cells)


def take_counts(table: Table, notes: list[str]) -> None:
    """Takes the numbers of routers and links off the rows, if they begin with those."""
    rows = table.rows
    if len(rows[0].cells) == 1 and re.fullmatch("[0-9]+ +[0-9]+", rows[0].cells[0]):
        rows[0].cells[:] = rows[0].cells[0].split()  # whatever separates the cells below
    top = rows[:2] if all(len(row.cells) == 1 for row in rows[:2]) else rows[:1]
    cells, links = [cell for row in top for cell in row.cells], rows[len(top) :]
    if not links or len(cells) > 3 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return
    if len(cells) == 3 and cells[0] != cells[1]:  # Matrix Market gives rows, columns and entries
        return
    counts = list(map(int, cells[-2:]))
    routers = {cell.partition(":")[0] for row in links for cell in row.cells[:2]}
    are_numbered = all(name.isdigit() for name in routers)
    said, where = " and ".join(map(str, counts)), table.where(top[0])
    found = f"{counted(len(routers), 'router')} and {counted(len(links), 'link')}"
    is_a_pair = len(top[0].cells) == 2
    is_like_a_link = is_a_pair and any(len(row.cells) == 2 for row in links)
    if is_like_a_link and (are_numbered or not routers.isdisjoint(cells)):
        numberings = ({str(first + n) for n in range(len(routers))} for first in (0, 1))
        if counts != [len(routers), len(links)] or routers not in numberings:
            return
        if routers.issuperset(cells) or len(links) < _BEYOND_CHANCE:
            raise UserError(
                f"{where}: {said} may be a link, or count the {found} below; "
                f"delete the line if it counts them, and otherwise {_SETTLE}"
            )
    if _could_count(counts, len(routers), len(links)):
        table.rows = links
        notes.append(f"skipped the count on line {top[0].line}, {said}; below it are {found}")
    elif is_a_pair and are_numbered and sum(counts) == len(links) > 4 and _count_up(links[:3]):
        raise unsupported.named(table.source, "an Inet file, or another with nodes above its links")
    elif is_a_pair and counts[0] == len(routers) > 2:
        raise UserError(
            f"{where}: {said} looks like a count, but {found} follow; "
            f"correct or delete the line, or if it is a link, {_SETTLE}"
        )
    elif is_a_pair:
        notes.append(f"took line {top[0].line} for a link; if it is a count, delete it")


def _could_count(counts: list[int], routers: int, links: int) -> bool:
    """Some routers may have no link, and a link may be counted or listed both ways."""
    if len(counts) == 1:
        return counts[0] >= routers or counts[0] in (links, links / 2)
    if counts[0] > routers and counts[1] == links > 2:
        return True
    return any(n == routers and m in (links, links / 2, links * 2) for n, m in permutations(counts))


def _count_up(rows: list[Row]) -> bool:
    return [row.cells[0] for row in rows] in (["0", "1", "2"], ["1", "2", "3"])


def note_if_apart(table: Table, notes: list[str]) -> None:
    """A header in unknown words looks like a link that touches no other."""
    first, *rest = table.rows
    is_apart = set(first.cells).isdisjoint(cell for row in rest for cell in row.cells[:2])
    if len(rest) > 1 and len(first.cells) == 2 and is_apart:
        notes.append(
            f"took line {first.line} for a link, though {excerpt(first.cells[0])} and "
            f"{excerpt(first.cells[1])} appear nowhere else; if it is a header, start it with #"
        )
