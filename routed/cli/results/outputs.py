"""Results of `routed sim` and `routed lab run`, as tables and files."""

import csv
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Any, Final

import click

from routed import __version__
from routed.cli.results.measures import LAB, Layout, Measure, Row, by_case, show_setting, swept
from routed.cli.tables import Figure, print_table, show_duration
from routed.errors import writing

if TYPE_CHECKING:
    from routed.topology.model import Topology
    from routed.view.recording import Recording

FORMAT: Final = 1


def _summary(name: str, runs: Sequence[Row]) -> Figure | None:
    figures = [row[name] for row in runs if row.get(name) is not None]
    if not figures:
        return None
    show = show_duration if name.endswith("_seconds") else "{:,}".format
    middle, worst = show(median_low(figures)), show(max(figures))
    return Figure(middle if middle == worst else f"{middle} ({worst})")


def _print_tables(layout: Layout, rows: Sequence[Row]) -> None:
    cases = by_case(layout, rows)
    measures = [m for m in layout.measures if any(row.get(m.field) is not None for row in rows)]
    first_label = 0 if len({labels[0] for labels, _ in cases}) > 1 else 1
    lines = []
    for labels, protocols in cases:
        for position, (protocol, runs) in enumerate(protocols.items()):
            shown = [text if position == 0 else "" for text in labels[first_label:]]
            figures = (_summary(measure.field, runs) for measure in measures)
            lines.append((*shown, protocol, *figures, layout.remark(runs)))
    headings = ["topology", *swept(rows), layout.case, "protocol"][first_label:]
    print_table([*headings, *(measure.heading for measure in measures), "remark"], lines)
    if (seeds := len({row["seed"] for row in rows} - {None})) > 1:
        click.echo(f"Medians of {seeds} runs, with the worst in brackets.")


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run a name that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value


def _in_words(row: Row) -> dict[str, str]:
    """The conditions of a run, for its report."""
    delay = row["delay"].replace("..", " to ").replace("ms", " ms")
    words = {
        "Delay": delay + " for each message, at random" * (" to " in delay),
        "Loss": show_setting("loss", row["loss"]),
        "Hello interval": f"{row['hello_interval']:g} s",
        "Bypasses": {True: "on", False: "off", None: ""}[row["bypass"]],
        "Seed": str(row.get("seed", "")),
        "Version": __version__,
    }
    return {name: text for name, text in words.items() if text}


def writable(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Found out before a long run, not after it."""
    if path and not os.access(path if path.exists() else path.parent, os.W_OK):
        raise click.BadParameter(f"cannot write {path}")
    if path and parameter.name == "plot" and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("the name must end in .png, .svg or .pdf")
    return path


def report_option(contents: str = "the map, a replay and the timings") -> Callable[[Any], Any]:
    return click.option(
        "--report",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="FILE.html",
        callback=writable,
        help=f"Write a page with {contents}.",
    )


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    file = click.Path(dir_okay=False, path_type=Path)
    for option in (
        report_option(),
        click.option("--plot", type=file, callback=writable, help="Draw a PNG, SVG or PDF."),
        click.option("--csv", type=file, callback=writable, help="Write every run as CSV."),
        click.option("--json", "as_json", is_flag=True, help="Print every run as JSON."),
    ):
        command = option(command)
    return command


@dataclass
class Outputs:
    as_json: bool
    csv: Path | None
    plot: Path | None
    report: Path | None
    recordings: dict[str, "Recording"] = field(default_factory=dict)  # by engine
    recorded: "Topology | None" = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Outputs":
        """Takes the values of `output_options` out of the given ones."""
        return cls(*map(options.pop, ("as_json", "csv", "plot", "report")))

    def check_sweep(self, settings: int) -> None:
        if self.report and settings > 1:
            raise click.UsageError("--report draws one --delay and one --loss; try --plot")

    def will_record(self, topology: "Topology") -> bool:
        if self.report:
            from routed.view.layout import check_size

            check_size(topology)
            self.recorded = topology
        return bool(self.report)

    def write_report(self, source: str, measures: Iterable[Measure], rows: Sequence[Row]) -> None:
        if self.report and self.recorded:
            from routed.view.pages import write_report

            columns = {"event": "Event", "protocol": "Engine"}
            if len({row.get("seed") for row in rows}) > 1:
                columns["seed"] = "Seed"
            columns |= {
                m.field: (m.plotted_as or m.heading.capitalize()).removesuffix(" (ms)")
                for m in measures
            }
            if not all(row.get("settled", True) for row in rows):
                columns["settled"] = "Settled"
            write_report(
                self.report,
                self.recorded,
                source,
                self.recordings,
                columns,
                rows,
                _in_words(rows[0]),
            )

    def deliver(self, layout: Layout, rows: Sequence[Row]) -> None:
        if self.as_json:
            heading = {"format": FORMAT, "mode": layout.mode, "version": __version__}
            click.echo(json.dumps({**heading, "results": rows}, indent=2))
        else:
            click.echo()
            _print_tables(layout, rows)
        with writing("the results"):
            if self.csv:
                with self.csv.open("w", newline="", encoding="utf-8") as file:
                    writer = csv.DictWriter(file, list(rows[0]))
                    writer.writeheader()
                    writer.writerows({k: _as_cell(v) for k, v in row.items()} for row in rows)
            if self.plot:
                from routed.cli.results.plots import draw

                draw(layout, rows, self.plot)
        self.write_report("real daemons" if layout is LAB else "simulated", layout.measures, rows)
