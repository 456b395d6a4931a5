"""The comparison as a chart: a bar for the median, and a line for the range."""

from collections.abc import Mapping
from statistics import median
from typing import Final

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from routed.cli.race.figures import Results, rounded
from routed.cli.results.plots import BASELINE_COLOR, COLORS

_PANELS: Final = {
    "cut_stream": ("Link cut: packets lost", "packets, at one a ms"),
    "cut_shortest": ("Link cut: all paths shortest", "ms"),
    "router_stream": ("Dead router: packets lost", "packets, at one a ms"),
    "partition": ("Partition: dead routes gone", "ms"),
    "heal": ("Heal", "ms"),
}
_NAMES: Final = {"frr": "FRR", "bird": "BIRD"}


def _draw_panel(panel: Axes, key: str, results: Results) -> None:
    for row, (name, figures) in enumerate(results.items()):
        if not (samples := figures.get(key)):
            continue
        color = COLORS.get(name.removeprefix("routed-"), BASELINE_COLOR)
        panel.barh(row, median(samples), 0.7, color=color)
        panel.plot([min(samples), max(samples)], [row, row], color="black", linewidth=0.8)
        label = rounded(median(samples))
        panel.text(1.2 * max(samples) + 0.1, row, label, va="center", size=9)
    panel.set_xscale("symlog", linthresh=1)  # 0 has a place
    panel.set_xlim(0, 400_000)
    panel.set_xticks([0, 1, 100, 10_000], ["0", "1", "100", "10,000"])
    panel.minorticks_off()
    panel.spines[["top", "right"]].set_visible(False)


def draw(by_setting: Mapping[str, Results]) -> Figure:
    """A row for each setting, such as a delay, and a panel for each measure that was taken."""
    taken = {key for results in by_setting.values() for own in results.values() for key in own}
    shown = {key: texts for key, texts in _PANELS.items() if key in taken}
    figure = Figure(
        (max(7, 2.6 * len(shown)), 1.05 + 0.35 * sum(map(len, by_setting.values()))),
        layout="constrained",
    )
    grid = figure.subplots(len(by_setting), len(shown), sharex=True, sharey="row", squeeze=False)
    for panels, (setting, results) in zip(grid, by_setting.items(), strict=True):
        for panel, key in zip(panels, shown, strict=True):
            _draw_panel(panel, key, results)
        labels = [_NAMES.get(name, name.replace("-", " ")) for name in results]
        panels[0].set_yticks(range(len(results)), labels)
        panels[0].set_ylabel(setting)
        panels[0].invert_yaxis()
    for top, bottom, (title, unit) in zip(grid[0], grid[-1], shown.values(), strict=True):
        top.set_title(title, loc="left", fontsize=10)
        bottom.set_xlabel(f"{unit}\n(logarithmic)")
    return figure
