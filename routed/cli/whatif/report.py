"""The ranking and the map as one page, which loads nothing."""

import json
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator
from hashlib import sha256
from html import escape
from importlib.resources import files
from math import hypot
from pathlib import Path
from string import Template
from typing import Final

from routed.cli.tables import Figure
from routed.cli.whatif import ranking
from routed.cli.whatif.ranking import Fields
from routed.errors import writing
from routed.topology.model import Topology
from routed.topology.raw.attributes import CAPACITY
from routed.view import layout

_MARGIN: Final = 70
_BETWEEN_PARALLELS: Final = 22


def write(path: Path, topology: Topology, results: Fields) -> None:
    folder = files("routed.cli.whatif")
    script = (folder / "report.js").read_text("utf-8")
    places = layout.positions(topology)
    width, height = (max(axis) + 2 * _MARGIN for axis in zip(*places.values(), strict=True))
    unit = results["demands"]["unit"]
    has_shares = unit and len(topology.capacities) == len(topology.links)
    size = CAPACITY.units[unit.casefold()] if unit else 1
    shown = ("event", "kind", "routers", "link", "cut_off", "loads_after")
    data = {
        "unit": unit or "demands",
        "links": results["links"],
        "capacities": has_shares and [link["bits_per_second"] / size for link in results["links"]],
        "failures": [{key: row[key] for key in shown} for row in results["failures"]],
    }
    settings = {name: value for name, value in results["settings"].items() if value}
    page = Template((folder / "report.html").read_text("utf-8")).substitute(
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        topology=escape(topology.name),
        summary=escape(" ".join(ranking.summary(results))),
        view_box=f"{-_MARGIN} {-_MARGIN} {width} {height}",
        map="\n".join((*_links(topology, places), *_routers(places))),
        headings="".join(f'<th scope="col">{text.capitalize()}</th>' for text in ranking.HEADINGS),
        rows="\n".join(map(_row, results["failures"])),
        settings=escape(", ".join(f"{k.replace('_', ' ')} {v}" for k, v in settings.items())),
        version=results["version"],
        notes="".join(f"<li>Note: {escape(note)}.</li>" for note in results["notes"]),
    )
    with writing(path):
        path.write_text(page, "utf-8")


def _links(topology: Topology, places: dict[str, tuple[float, float]]) -> Iterator[str]:
    """Each end has a line to the link's middle, for what that end sends."""
    totals = Counter(frozenset(ends) for ends, _ in topology.links)
    drawn: Counter[frozenset[str]] = Counter()
    for link, (ends, _) in enumerate(topology.links):
        points = [places[end] for end in ends]
        x, y = (sum(axis) / len(ends) for axis in zip(*points, strict=True))
        (x1, y1), (x2, y2), group = min(points), max(points), frozenset(ends)
        aside = (drawn[group] - (totals[group] - 1) / 2) * _BETWEEN_PARALLELS
        aside /= hypot(x2 - x1, y2 - y1) or 1
        drawn[group] += 1
        middle = f"{x + (y2 - y1) * aside:.1f} {y - (x2 - x1) * aside:.1f}"
        for end, (x0, y0) in enumerate(points):
            line = f"M{x0} {y0}L{middle}"
            yield f'<path data-link="{link}" data-end="{end}" d="{line}"><title></title></path>'


def _routers(places: dict[str, tuple[float, float]]) -> Iterator[str]:
    size = 24 if len(places) <= 30 else 17 if len(places) <= 100 else 9
    for name, (x, y) in places.items():
        yield (
            f'<g data-router="{escape(name)}" transform="translate({x} {y})" font-size="{size}">'
            f'<circle r="{size * 0.4:g}"/><text y="{-size * 0.7:g}">{escape(name)}</text></g>'
        )


def _row(failure: Fields) -> str:
    rank, event, *others, command = ranking.cells(failure)
    cells = (
        f"<td{' class=figure' * isinstance(cell, Figure)}>{escape(str(cell or '-'))}</td>"
        for cell in others
    )
    return (
        f'<tr><td class=figure>{rank}</td><th scope="row"><button>{escape(str(event))}</button>'
        f"</th>{''.join(cells)}<td><code>{escape(str(command))}</code></td></tr>"
    )
