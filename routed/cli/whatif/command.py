"""`routed whatif`."""

import json
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from routed.cli.options import (
    ENGINE,
    HELLO_INTERVAL,
    SECONDS,
    check_costs,
    cost_from_option,
    json_option,
    lsrp_holds,
    lsrp_options,
    unit_costs_option,
)
from routed.cli.results.flags import Measuring
from routed.cli.results.outputs import report_option
from routed.cli.sim.execution import Execution, run_options
from routed.errors import UserError
from routed.inputs import engine_files
from routed.inputs.values import counted

if TYPE_CHECKING:
    from routed.scenario.model import Scenario


@dataclass
class Request:
    topology: str
    protocol: str | None
    unit_costs: bool
    cost_from: str | None
    delay: str | None
    hello_interval: float | None
    no_bypass: bool
    seed: int
    time_limit: float

    def scenario(self) -> "Scenario":
        from routed.scenario import files
        from routed.scenario.model import Scenario
        from routed.topology import sources

        check_costs(self.unit_costs, self.cost_from)
        network = sources.load(self.topology, cost_from=self.cost_from)
        network = network.with_unit_costs() if self.unit_costs else network
        if not network.links:
            raise UserError(f"{network.name} has no links, so there is nothing to route")
        scenario = Scenario(network, network.routers, seed=self.seed)
        scenario.protocols = [self.protocol] if self.protocol else scenario.protocols
        try:
            if self.delay:
                scenario.conditions = files.with_delay(scenario.conditions, self.delay)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        if self.hello_interval:
            scenario.conditions = scenario.conditions._replace(hello_interval=self.hello_interval)
        return scenario

    def lab_flags(self, scenario: "Scenario") -> Iterator[str]:
        """Those that give real daemons the same settings."""
        delay = scenario.conditions.link_delay
        for flag, value in {
            "--protocol": self.protocol,
            "--unit-costs": self.unit_costs,
            "--cost-from": self.cost_from,
            "--delay": delay if isinstance(delay, str) else delay and f"{delay * 1000:g}ms",
            "--hello-interval": self.hello_interval,
            "--no-bypass": self.no_bypass,
        }.items():
            if value:
                yield from [flag] if value is True else [flag, str(value)]


@click.command(cls=Measuring)
@click.argument("topology", metavar="TOPOLOGY")
@click.option(
    "--demands",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A list or a matrix. Default: the topology's own, or else 1 between all routers.",
)
@click.option("--one-way", is_flag=True, help="Let each demand flow only from source to target.")
@click.option("--protocol", type=ENGINE, help="Default: rsp.")
@unit_costs_option
@cost_from_option
@click.option(
    "--delay",
    metavar="MIN..MAX|fibre|given",
    help="Of each link. Default: 0.1ms..2ms, to which fibre or given adds.",
)
@click.option("--hello-interval", type=HELLO_INTERVAL, help="Default: 1.")
@click.option("--no-bypass", is_flag=True, help="Prepare no bypasses round links.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Default: 0.")
@click.option("--time-limit", type=SECONDS, default=60.0, help="Virtual, per failure. Default: 60.")
@lsrp_options
@run_options
@json_option
@report_option("the ranking, and the map coloured by load")
def whatif(
    demands: Path | None, one_way: bool, as_json: bool, report: Path | None, **options: Any
) -> None:
    """Fail every link and router in turn, and rank the failures, the worst first.

    Each is simulated with the daemon's own code. A row tells who is cut off, whether bypasses
    protect the rest, how long the repair takes, what is lost meanwhile, and which link is the
    busiest. It ends with the command that plays the failure on real daemons.
    """
    from routed.cli.reporter import Reporter
    from routed.cli.whatif import ranking
    from routed.scenario.settings import warning_of_holds
    from routed.topology import delays
    from routed.topology.demands import load
    from routed.whatif import failures
    from routed.whatif.study import Study, check_size

    execution = Execution.take(options)
    settings = {name: value for name, value in options.items() if name != "topology"}
    holds, request = lsrp_holds(options), Request(**options)
    scenario, reporter = request.scenario(), Reporter(to_stderr=True)
    network, link_delay = scenario.topology, scenario.conditions.link_delay
    check_size(network)
    slowest = scenario.conditions.max_delay
    if isinstance(link_delay, str):
        slowest += max(delays.by_link(network, link_delay).values(), default=0)
    traffic = load(network, demands, one_way)
    reporter.introduce(delays.with_notes(network, link_delay))
    for note in traffic.notes:
        reporter.say(f"note: {note}")
    if warning := warning_of_holds(scenario.protocols[0], holds, slowest):
        reporter.say(warning)

    every = failures.every(network)
    study = Study(scenario, traffic, request.time_limit, not request.no_bypass, holds)
    settings["protocol"] = engine_files.name_of(scenario.protocols[0])
    parameters = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    contents = repr((scenario, traffic.amounts, traffic.unit))
    parameters["the input files at"] = blake2b(contents.encode(), digest_size=6).hexdigest()
    outcomes: list[dict[str, Any]] = []
    with (
        execution.runner(len(every) + 1, parameters, scenario.protocols) as runner,
        reporter.progress("failures simulated") as progress,
    ):
        progress(0, len(every))
        for outcome in runner.results(study, range(len(every) + 1)):
            progress(len(outcomes), len(every))
            outcomes.append(outcome)

    lab_flags = list(request.lab_flags(scenario))
    lab_flags += [f"{k}={v}" for k, v in parameters.items() if "--lsrp-" in k and v is not None]
    commands = [
        shlex.join(["routed", "lab", "run", request.topology, *failure.flags, *lab_flags])
        for failure in every
    ]
    document = ranking.document(network, traffic, settings, every, outcomes, commands)
    if as_json:
        click.echo(json.dumps(document, indent=2))
    else:
        ranking.show(document)
    if report:
        from routed.cli.whatif.report import write

        write(report, network, document)
    if unrepaired := sum(row["repair_seconds"] is None for row in document["failures"]):
        raise UserError(
            f"{counted(unrepaired, 'repair')} did not end within {request.time_limit:g} virtual "
            "seconds; raise --time-limit"
        )
