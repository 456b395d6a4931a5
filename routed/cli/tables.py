"""Plain tables that line up, never wrap, and survive grep."""

from collections.abc import Iterable, Sequence

import click
from rich.cells import cell_len


class Figure(str):
    """Text that lines up like a number."""


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers go right, None becomes a dash, and a last column that is all None is left out."""
    cells = [list(row) for row in rows]
    if all(row[-1] is None for row in cells):
        headings, cells = headings[:-1], [row[:-1] for row in cells]
    columns = []
    for position, heading in enumerate(headings):
        column = [row[position] for row in cells]
        absent = "" if position == len(headings) - 1 else "-"
        texts = [heading.upper(), *(absent if cell is None else str(cell) for cell in column)]
        width = max(map(cell_len, texts))
        right = any(isinstance(cell, int | float | Figure) for cell in column)
        gaps = (" " * (width - cell_len(text)) for text in texts)
        columns.append([g + t if right else t + g for t, g in zip(texts, gaps, strict=True)])
    heading_line, *lines = ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
    click.secho(heading_line, bold=True)
    if lines:
        click.echo("\n".join(lines))


def show_duration(seconds: float) -> str:
    if seconds == 0:
        return "0"
    if seconds < 0.01:
        return f"{seconds * 1000:.1f} ms"
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds / 86400:.1f} d"
