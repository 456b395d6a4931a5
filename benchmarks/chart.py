"""The comparison as a chart: a bar for the median, and a line for the range."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Final

from matplotlib.figure import Figure

from benchmarks import report
from routed.cli.plots import BASELINE_COLOR, COLORS

_PANELS: Final = {
    "cut_unreachable": "Link cut: any pair unreachable",
    "cut_shortest": "Link cut: all paths shortest",
    "partition": "Partition: dead routes gone",
    "heal": "Heal",
}
_NAMES: Final = {"frr": "FRR", "bird": "BIRD"}


def draw(results: Mapping[str, Mapping[str, Sequence[float]]]) -> None:
    figure = Figure((11, 2.7), layout="constrained")
    panels = figure.subplots(1, len(_PANELS), sharex=True, sharey=True)
    for panel, (key, title) in zip(panels, _PANELS.items(), strict=True):
        for row, (name, figures) in enumerate(results.items()):
            times = figures[key]
            color = COLORS.get(name.removeprefix("routed-"), BASELINE_COLOR)
            panel.barh(row, median(times), 0.7, color=color)
            panel.plot([min(times), max(times)], [row, row], color="black", linewidth=0.8)
            panel.text(1.2 * max(times), row, report.rounded(median(times)), va="center", size=9)
        panel.set_title(title, loc="left", fontsize=10)
        panel.set(xscale="log", xlim=(1, 400_000), xlabel="ms")
        panel.set_xticks([1, 100, 10_000], ["1", "100", "10,000"])
        panel.minorticks_off()
        panel.spines[["top", "right"]].set_visible(False)
    labels = [_NAMES.get(name, name.replace("-", " ")) for name in results]
    panels[0].set_yticks(range(len(results)), labels)
    panels[0].invert_yaxis()
    figure.savefig(report.place("comparison.png"), dpi=130)
