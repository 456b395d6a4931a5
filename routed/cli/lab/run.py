"""`routed lab run`."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import click

from routed.cli.lab.setup import DEFAULT_TOPOLOGY, Setup, with_swept_setup
from routed.cli.results import measures
from routed.cli.results.flags import Measuring, OneFault, scenario_options
from routed.cli.results.outputs import Outputs, output_options
from routed.errors import UserError
from routed.inputs import engine_files
from routed.protocol.routing.engine import ENGINES
from routed.topology import delays

if TYPE_CHECKING:
    from routed.scenario.model import Scenario


@click.command(cls=Measuring)
@with_swept_setup
@scenario_options
@click.option(
    "--seed", type=click.IntRange(0), metavar="N", help="Draws random faults. Default: 0."
)
@click.option("--runs", type=click.IntRange(1), default=1, metavar="N", help="With N seeds.")
@output_options
def run(setups: list[Setup], seed: int | None, runs: int, **options: Any) -> None:
    """Play a scenario on real daemons, and measure each phase.

    A scenario file that names its topology may stand in place of TOPOLOGY. --protocol takes
    several engines with commas between them, or all. Commas in --loss and --delay make a sweep.
    """
    from routed.lab.network import sandbox

    fault, outputs, setup = OneFault.take(options), Outputs.take(options), setups[0]
    outputs.check_sweep(len(setups))
    sandbox.enter()  # first, as the imports below may start threads

    from routed.cli.reporter import Reporter
    from routed.lab.network.fabric import check_size
    from routed.scenario import built_in, files

    name, topology, reporter = options["scenario"], setup.topology, Reporter(to_stderr=True)
    if topology and topology.lower().endswith(".toml"):
        name, topology = topology, None
    script = files.load(
        name,
        topology,
        seed=seed,
        unit_costs=setup.unit_costs,
        fallback=DEFAULT_TOPOLOGY,
        cost_from=setup.cost_from,
        admit=lambda loaded: check_size(loaded.topology),
    )
    script = fault.added_to(script) if fault else script
    engines, setups = _engines(setup, script), [_under(script, setup) for setup in setups]
    reporter.introduce(delays.with_notes(script.topology, setups[0].delay or 0))
    warnings = (s.warning(script.topology, engine) for s, engine in product(setups, engines))
    for warning in dict.fromkeys(filter(None, warnings)):
        reporter.say(warning)
    rows, total = [], len(setups) * runs * len(engines) * len(script.phases())
    with reporter.progress("phases played") as progress:
        for setup in setups:
            for number in range(runs):
                seeded = built_in.for_seed(script, script.seed + number)
                for engine in engines:
                    for row in _play(setup, seeded, engine, None if number else outputs):
                        rows.append(row)
                        progress(len(rows), total)
    outputs.deliver(measures.LAB, rows)
    if not all(row["settled"] for row in rows):
        raise UserError(f"the routes did not become true within {rows[0]['time_limit']:g} s")


def _engines(setup: Setup, script: "Scenario") -> list[str]:
    from routed.scenario import files

    if setup.daemon != "routed":
        if refused := [event for event in script.events if event.corrupt or event.join]:
            raise UserError(f'"{refused[0].title}" needs routed, and cannot run on {setup.daemon}')
        return [setup.daemon]
    if chosen := (setup.protocol or "").strip(" ,"):
        try:
            return files.protocols(chosen, from_flag=True, known=list(ENGINES))
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--protocol") from None
    if engines := [name for name in script.protocols if name in ENGINES]:
        return engines
    raise UserError(f"only the simulator runs {files.BASELINE}; choose another --protocol")


def _under(script: "Scenario", setup: Setup) -> Setup:
    """With the scenario's conditions where no flag overrides them."""
    conditions = script.conditions
    return replace(
        setup,
        unit_costs=script.unit_costs,
        cost_from=script.cost_from,
        hello_interval=setup.hello_interval or conditions.hello_interval,
        delay=conditions.link_delay if setup.delay is None else setup.delay,
        loss=conditions.loss if setup.loss is None else setup.loss,
    )


def _play(
    setup: Setup, script: "Scenario", engine: str, outputs: Outputs | None
) -> Iterator[measures.Row]:
    """`outputs` gets the recording, if it wants one."""
    from routed.lab.backend import lab_backend
    from routed.scenario.runner import run_scenario

    topology, name = script.topology, engine_files.name_of(engine)
    is_recorded = bool(outputs and outputs.will_record(topology))
    with (
        setup.lab(topology, engine) as network,
        lab_backend(network, setup.timeout_for(topology), is_recorded) as backend,
    ):
        if any(own.chooses_protocol for own in network.user_settings.values()):
            raise UserError("results name their engine, so choose it with the lab's --protocol")
        for _, cost in (pair for event in script.events for pair in event.costs):
            network.check_cost(cost)
        if outputs and backend.recording:
            outputs.recordings[name] = backend.recording
        settings = asdict(replace(setup.settings(network, engine), scenario=script.name or None))
        for result in run_scenario(script, name, backend):
            yield asdict(result) | settings
