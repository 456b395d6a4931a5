"""Plots of results: lines over whatever was swept, and otherwise bars for each case."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from statistics import median_low
from typing import Any, Final

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from routed.cli.results import measures as results
from routed.cli.results.measures import Layout, Measure, Row, grouped

# Okabe and Ito's palette, which stays distinct without colour vision.
COLORS: Final = {"rsp": "#0072B2", "fdcd": "#009E73", "lsrp": "#E69F00"}
BASELINE_COLOR: Final = "#777777"
OTHER_COLORS: Final = ("#D55E00", "#CC79A7", "#56B4E9", "#000000")
# What can be swept: the field on the axis, its label and its factor.
AXES: Final = {
    "routers": ("routers", "Routers", 1),
    "loss": ("loss", "Loss (%)", 100),
    "delay": ("delay_seconds", "Mean delay (ms)", 1000),
}
MOST_ROWS: Final = 12  # of panels; more phases are joined by their kind


def draw(layout: Layout, rows: Sequence[Row], path: Path) -> None:
    measures = [
        m for m in layout.measures if m.plotted_as and any(r.get(m.field) is not None for r in rows)
    ]
    others = cycle(OTHER_COLORS)
    known = {**COLORS, "bellman-ford": BASELINE_COLOR}
    colors = {name: known.get(name) or next(others) for name in grouped(rows, _protocol)}
    points = {name: _most_points(rows, name) for name in AXES}
    if points[axis := max(points, key=points.__getitem__)] > 1:
        figure = _lines(layout, rows, measures, colors, axis)
    else:
        figure = _bars(layout, rows, measures, colors)
    legend = {
        name: handle
        for panel in figure.axes
        for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    shown = figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=4, frameon=False
    )
    for text in shown.get_texts():
        text.set_parse_math(False)
    title = ", ".join(grouped(rows, results.network_of))
    if len({row["seed"] for row in rows} - {None}) > 1:
        title += ": the median, least and greatest of the runs"
    figure.suptitle(textwrap.fill(title, 90), parse_math=False)
    figure.savefig(path, dpi=110)


def _protocol(row: Row) -> str:
    return str(row["protocol"])


def _series(rows: Sequence[Row], axis: str) -> dict[tuple[str, ...], list[Row]]:
    """By protocol, and by all else that differs and is not on the axis."""
    names = [name for name in results.swept(rows) if name != axis]

    def network(row: Row) -> str:
        name = results.network_of(row)
        return name.rpartition("/")[0] if axis == "routers" else name

    several = len(grouped(rows, network)) > 1
    return grouped(
        rows,
        lambda row: (
            _protocol(row),
            *[network(row) or "files"] * several,
            *(f"{name} {results.show_setting(name, row[name])}" for name in names),
        ),
    )


def _most_points(rows: Sequence[Row], axis: str) -> int:
    """On one line. None can be drawn where it would join two networks or delays in one point."""
    field, most = AXES[axis][0], 0
    if axis == "routers" or axis in results.swept(rows):
        for series in _series(rows, axis).values():
            points = len({row.get(field) for row in series})
            if points < len({(results.network_of(r), r.get("delay"), r.get(axis)) for r in series}):
                return 0
            most = max(most, points)
    return most


def _unit(measure: Measure) -> int:
    return 1000 if measure.field.endswith("_seconds") else 1


def _lines(
    layout: Layout, rows: Sequence[Row], measures: list[Measure], colors: dict[str, str], axis: str
) -> Figure:
    """A row of panels for each case, and a column for each measure."""
    field, label, factor = AXES[axis]
    cases = results.cases(layout, rows)
    if len(cases) > MOST_ROWS:
        cases = list(grouped(rows, lambda row: str(row["kind"])).items())
    series = _series(rows, axis)
    series_of = {id(row): key for key, members in series.items() for row in members}
    variants = list(dict.fromkeys(key[1:] for key in series))
    size = max(8, 2.7 * len(measures)), 1.9 * len(cases) + 1.2 + len(series) / 16
    figure = Figure(size, layout="constrained")
    panels = figure.subplots(len(cases), len(measures), sharex=True, squeeze=False)
    for (title, case), in_row in zip(cases, panels, strict=True):
        in_row[0].set_ylabel(textwrap.fill(title, 20), parse_math=False)
        for panel, measure in zip(in_row, measures, strict=True):
            known = (row for row in case if row[measure.field] is not None)
            drawn: list[float] = []
            for key, line in grouped(known, lambda row: series_of[id(row)]).items():
                points = sorted(grouped(line, lambda row: float(row[field] * factor)).items())
                xs = [x for x, _ in points]
                ys = [[row[measure.field] * _unit(measure) for row in runs] for _, runs in points]
                middles, variant = list(map(median_low, ys)), variants.index(key[1:])
                style: dict[str, Any] = {
                    "marker": "os^Dv"[variant % 5],
                    "linestyle": ("-", "--", ":", "-.")[variant % 4],
                    "label": ", ".join(key),
                }
                panel.plot(xs, middles, color=colors[key[0]], markersize=3, clip_on=False, **style)
                band = list(map(min, ys)), list(map(max, ys))
                panel.fill_between(xs, *band, color=colors[key[0]], alpha=0.18, linewidth=0)
                drawn += filter(None, middles)
            _scale(panel, drawn)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=axis == "routers"))
    for top, bottom, measure in zip(panels[0], panels[-1], measures, strict=True):
        top.set_title(measure.plotted_as or "", loc="left", fontsize=10)
        bottom.set_xlabel(label)
    return figure


def _bars(
    layout: Layout, rows: Sequence[Row], measures: list[Measure], colors: dict[str, str]
) -> Figure:
    """A panel for each measure, a group for each case, and a bar for each protocol."""
    cases = results.by_case(layout, rows)
    first_label = 0 if len({labels[0] for labels, _ in cases}) > 1 else 1
    wrapped = [textwrap.fill(" ".join(labels[first_label:]), 14) for labels, _ in cases]
    width = min(20.0, max(5.0, 1.25 * len(cases)))
    figure = Figure((2 * width, 1.5 * len(measures) + 1.5), layout="constrained")
    panels = list(figure.subplots((len(measures) + 1) // 2, 2, squeeze=False).flat)
    for panel, measure in zip(panels, measures, strict=False):
        _draw_bars(panel, measure, [protocols for _, protocols in cases], colors)
        panel.set_xticks(range(len(wrapped)), wrapped, fontsize=8, parse_math=False)
    for spare in panels[len(measures) :]:
        spare.remove()
    return figure


def _draw_bars(
    panel: Axes, measure: Measure, cases: Sequence[dict[str, list[Row]]], colors: dict[str, str]
) -> None:
    unit = _unit(measure)
    protocols = list(dict.fromkeys(protocol for case in cases for protocol in case))
    width = 0.8 / len(protocols)
    drawn: list[float] = []
    for position, protocol in enumerate(protocols):
        runs: list[list[Any]] = [
            [(row[measure.field] or 0) * unit for row in case.get(protocol, ())] or [0]
            for case in cases
        ]
        middles = [median_low(figures) for figures in runs]
        below = [middle - min(figures) for middle, figures in zip(middles, runs, strict=True)]
        above = [max(figures) - middle for middle, figures in zip(middles, runs, strict=True)]
        panel.bar(
            [case - 0.4 + width * (position + 0.5) for case in range(len(cases))],
            middles,
            width,
            yerr=[below, above] if any(below + above) else None,
            label=protocol,
            color=colors[protocol],
            error_kw={"linewidth": 0.7},
        )
        drawn += filter(None, middles)
    _scale(panel, drawn)
    panel.set_title(measure.plotted_as or "", loc="left", fontsize=10)


def _scale(panel: Axes, drawn: Sequence[float]) -> None:
    if drawn and max(drawn) > 50 * min(drawn):
        panel.set_yscale("symlog", linthresh=1, linscale=0.3)
    panel.set_ylim(0, None if drawn else max(1, panel.get_ylim()[1]))
    panel.spines[["top", "right"]].set_visible(False)
