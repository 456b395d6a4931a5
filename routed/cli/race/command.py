"""`routed lab race`."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from routed.cli.options import (
    SECONDS,
    Checked,
    check_costs,
    cost_from_option,
    json_option,
    unit_costs_option,
)
from routed.cli.race import figures
from routed.cli.results.outputs import report_option
from routed.cli.tables import print_table
from routed.errors import UserError, writing
from routed.inputs import engine_files, values
from routed.topology import delays

if TYPE_CHECKING:
    from routed.lab.race.contenders import Contender
    from routed.topology.model import Topology

FORMAT: Final = 1
DAEMONS: Final = (
    *("routed", "frr", "bird", "babeld"),
    *("routed-rsp", "routed-fdcd", "routed-lsrp", "routed-no-bypass"),
)


def _daemon_names(text: str) -> list[str]:
    parts = (part for part in text.split(",") if part.strip())
    words = [w for part in parts for w in ([part] if Path(part).is_file() else part.split())]
    names = [
        engine_files.choose(word) if engine_files.is_file(word) else values.choice(word, DAEMONS)
        for word in words or [text]
    ]
    return ["routed-rsp" if name == "routed" else name for name in names]


def _starters(
    chosen: Sequence[str], topology: "Topology", note: Callable[[str], None]
) -> dict[str, tuple["Contender", str]]:
    """With their versions. One that was asked for by name must be able to race."""
    from routed.lab.race import contenders

    starters = {}
    for contender in map(contenders.chosen, dict.fromkeys(chosen or contenders.DEFAULT)):
        if contender.name in starters:
            raise UserError(f"two are named {contender.name}, so their results would be mixed")
        try:
            starters[contender.name] = contender, contender.launcher(topology).version()
        except UserError as error:
            if chosen:
                raise
            note(f"{contender.name} is left out: {error}")
    return starters


@click.command()
@click.argument("topology")
@click.option(
    "--daemon",
    "daemons",
    type=Checked("NAME,...", _daemon_names),
    multiple=True,
    help=f"Any of {', '.join(DAEMONS)}, or FILE.py for routed with your engine. "
    "Default: routed, and each peer that is found.",
)
@click.option("--trials", type=click.IntRange(1, 1000), default=3, show_default=True)
@click.option("--seed", default=0, show_default=True, help="Chooses the faults.")
@cost_from_option
@unit_costs_option
@click.option(
    "--delay",
    type=Checked("SECONDS|fibre|given", delays.parse),
    default=0.0,
    help="Of every link, one way, such as 5ms; or fibre, or the file's (given). Default: none.",
)
@click.option(
    "--idle",
    type=SECONDS,
    default=30.0,
    show_default=True,
    help="How long idle CPU and traffic are measured; 0 leaves them out.",
)
@click.option(
    "--timeout",
    type=SECONDS,
    help="After which a recovery counts as failed. Default: by daemon and size, at least 10 s.",
)
@json_option
@report_option("the table, a chart and every trial")
def race(
    topology: str,
    daemons: tuple[list[str], ...],
    trials: int,
    seed: int,
    cost_from: str | None,
    unit_costs: bool,
    delay: delays.LinkDelay,
    idle: float,
    timeout: float | None,
    as_json: bool,
    report: Path | None,
) -> None:
    """Compare routed with FRR, BIRD and babeld under the same faults.

    Each daemon in turn routes TOPOLOGY through cuts, partitions, heals and dead routers, while real
    packets cross it. That takes some minutes for each.
    """
    from routed.lab.network import sandbox

    check_costs(unit_costs, cost_from)
    sandbox.enter()  # first, as the imports below may start threads

    from routed.cli.race import record
    from routed.cli.reporter import Reporter
    from routed.lab.network.fabric import check_size
    from routed.lab.race.trials import plan, run
    from routed.topology import sources

    network, reporter = sources.load(topology, cost_from=cost_from), Reporter(to_stderr=True)
    network = network.with_unit_costs() if unit_costs else network
    check_size(network)
    seconds = delays.by_link(network, delay)
    reporter.introduce(delays.with_notes(network, delay))
    notes = list(delays.with_notes(network, delay).notes)

    def note(text: str, about: str = "") -> None:
        notes.append(about + text)
        reporter.say(f"note: {notes[-1]}")

    starters = _starters([name for names in daemons for name in names], network, note)
    planned = list(islice(plan(network, seed), trials))
    for missing in record.missing_faults(planned[0]):
        note(missing)
    outcome: dict[str, Any] = {
        "format": FORMAT,
        "topology": network.name,
        "routers": len(network.routers),
        "links": len(network.links),
        "unit_costs": unit_costs,
        "cost_from": cost_from,
        "delay": delay,
        "seed": seed,
        "machine": record.machine(),
        "faults": [record.faults(network, trial) for trial in planned],
        "versions": {name: version for name, (_, version) in starters.items()},
        "notes": notes,
        "results": {},
        "errors": {},
    }
    for name, (contender, version) in starters.items():
        reporter.heading(f"{name} {version}")
        try:
            warn = partial(note, about=f"{name}: ")
            outcome["results"][name] = run(
                contender, network, seconds, planned, idle, timeout, reporter.say, warn
            )
        except UserError as error:
            outcome["errors"][name] = str(error)
            reporter.say(f"failed: {error}")
        except KeyboardInterrupt:
            outcome["errors"][name] = "the race was interrupted"
            break
    _deliver(outcome, as_json, report)


def _deliver(outcome: dict[str, Any], as_json: bool, report: Path | None) -> None:
    """Whatever has been measured, even if a daemon has failed."""
    results = outcome["results"]
    if as_json:
        click.echo(json.dumps(outcome, indent=2))
    elif results:
        click.echo()
        print_table([figures.CORNER, *results], figures.rows(results).values())
    if report and results:
        from routed.cli.race.report import render

        with writing(report):
            report.write_text(render(outcome), "utf-8")
    if errors := outcome["errors"]:
        raise UserError("\n".join(f"no figures for {name}: {why}" for name, why in errors.items()))
