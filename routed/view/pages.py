"""The page as one self-contained file, for a live lab or as a report."""

import json
from base64 import b64encode
from collections import Counter
from collections.abc import Mapping, Sequence
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, Final

from routed.errors import writing
from routed.topology.model import Topology
from routed.view import layout
from routed.view.focus import focus
from routed.view.recording import Recording

MOST_PLACES: Final = 3000  # routers times destinations in a report, which keeps it to megabytes
_SCRIPTS: Final = (
    *("words", "legend", "bypasses", "routes", "trouble", "bypass_layer", "labels", "viewport"),
    *("map", "route_table", "timeline", "stream_plot", "live_stream", "live", "explanations"),
    *("report", "main"),
)


def render(topology: Topology, **content: Any) -> str:
    folder = files("routed.view") / "page"
    script = "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    style = (folder / "style.css").read_text("utf-8")
    places = layout.positions(topology)
    network = {
        "name": topology.name,
        "routers": [{"id": name, "x": x, "y": y} for name, (x, y) in places.items()],
        "links": [link._asdict() for link in topology.links],
    }
    script_hash, style_hash = (
        b64encode(sha256(t.encode()).digest()).decode() for t in (script, style)
    )
    return Template((folder / "index.html").read_text("utf-8")).substitute(
        policy=f"default-src 'none'; connect-src 'self'; img-src data:; "
        f"script-src 'sha256-{script_hash}'; style-src 'sha256-{style_hash}'",
        style=style,
        script=script,
        data=json.dumps({"network": network, **content}, separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
    )


def write_report(
    path: Path,
    topology: Topology,
    source: str,
    recordings: Mapping[str, Recording],
    columns: Mapping[str, str],
    rows: Sequence[Mapping[str, Any]],
    settings: Mapping[str, str] | None = None,
) -> None:
    """`recordings` are by engine, and `columns` has the headings of the rows' fields.

    `settings` are the conditions of the runs, in words and by name.
    """
    activity: Counter[str] = Counter()
    for recording in recordings.values():
        for number, phase in enumerate(recording.phases):
            activity.update({s: n * (number > 0) for s, n in recording.activity(phase).items()})
    destinations = [
        subject for subject, _ in activity.most_common() if subject.startswith("router:")
    ]
    kept = activity.keys() - destinations[max(3, MOST_PLACES // len(topology.routers)) :]
    first = next(iter(recordings.values()))
    focuses = [focus(topology, phase, first.activity(phase)) for phase in first.phases]
    kept.update(filter(None, focuses))
    runs = {
        engine: [recording.describe(phase, sorted(kept)) for phase in recording.phases]
        for engine, recording in recordings.items()
    }
    report: dict[str, Any] = {"source": source, "runs": runs, "columns": columns, "rows": rows}
    report |= {"focuses": focuses, "settings": settings or {}, "notes": topology.notes}
    with writing(path):
        path.write_text(render(topology, report=report), "utf-8")
