"""`routed sim`."""

import gc
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from hashlib import blake2b
from itertools import product
from typing import TYPE_CHECKING, Any, Final

import click
from click.core import ParameterSource

from routed.algorithms.lsrp import Holds
from routed.cli.options import (
    HELLO_INTERVAL,
    SECONDS,
    check_costs,
    cost_from_option,
    lsrp_holds,
    lsrp_options,
    one_of,
    unit_costs_option,
)
from routed.cli.results import measures
from routed.cli.results.flags import Measuring, OneFault, Sweep, scenario_options
from routed.cli.results.measures import Row
from routed.cli.results.outputs import Outputs, output_options
from routed.cli.sim.execution import Execution, run_options
from routed.cli.tables import show_duration
from routed.errors import UserError
from routed.inputs import values
from routed.topology import delays

if TYPE_CHECKING:
    from routed.cli.reporter import Reporter
    from routed.scenario.model import Scenario
    from routed.sim.runs import Runner

SCHEDULERS: Final = ("synchronous", "central", "random", "adversarial")
MODES: Final = ("message", "model", "campaign")
_ONLY_IN: Final = {
    ("message",): (
        *("scenario", "delay", "loss", "hello_interval", "infinity", "time_limit", "report"),
        *("cut", "cut_link", "power_off", "vary_network"),
    ),
    ("model",): ("scheduler", "start", "move_limit"),
    ("message", "model"): (
        *("destination", "unit_costs", "cost_from", "csv", "plot"),
        *("lsrp_ds", "lsrp_dc", "lsrp_dsc", "lsrp_delay"),
    ),
    ("message", "campaign"): ("no_bypass",),
}


@dataclass
class Request:
    mode: str
    scenario: str
    protocol: str | None
    destination: tuple[str, ...]
    unit_costs: bool
    cost_from: str | None
    seed: int | None
    runs: int
    no_bypass: bool
    vary_network: bool
    delay: tuple[str, ...] | None
    loss: tuple[float, ...] | None
    hello_interval: float | None
    infinity: int | None
    time_limit: float
    scheduler: tuple[str, ...]
    start: str
    move_limit: int

    def as_flags(self) -> dict[str, object]:
        return {_flag(name): value for name, value in asdict(self).items()}


@click.command(cls=Measuring)
@click.argument("topologies", metavar="TOPOLOGY...", nargs=-1)
@click.option("--mode", type=one_of(MODES), default="message", show_default=True)
@click.option(
    "--protocol", metavar="LIST", help="Of rsp, fdcd, lsrp, bellman-ford and FILE.py; or all."
)
@click.option("--destination", metavar="ROUTER", multiple=True, help="Default: every router.")
@unit_costs_option
@cost_from_option
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Default: 0.")
@click.option("--runs", type=click.IntRange(1), default=1, metavar="N", help="With N seeds.")
@click.option("--vary-network", is_flag=True, help="Each seed draws its own random/N.")
@run_options
@scenario_options
@click.option("--no-bypass", is_flag=True, help="Prepare no bypasses round links.")
@click.option(
    "--delay",
    type=Sweep("DELAY,...", str.strip),
    metavar="MIN..MAX|fibre|given",
    help="Of each datagram. Default: 0.1ms..2ms, to which fibre or given adds. 1ms,5ms sweeps.",
)
@click.option("--loss", type=Sweep("SHARE", values.share), help="Such as 0.1 or 10%. 0,0.1 sweeps.")
@click.option("--hello-interval", type=HELLO_INTERVAL, help="Default: 1.")
@click.option(
    "--infinity", type=click.IntRange(2), metavar="N", help="Where Bellman-Ford gives up."
)
@click.option("--time-limit", type=SECONDS, default=60.0, help="Virtual, per phase. Default: 60.")
@lsrp_options
@click.option(
    "--scheduler",
    type=one_of((*SCHEDULERS, "exhaustive")),
    multiple=True,
    help="Model mode. Repeatable. Default: all but exhaustive.",
)
@click.option(
    "--start",
    type=one_of(("arbitrary", "isolated", "phantom")),
    default="arbitrary",
    help="Model mode: the first configuration.",
)
@click.option(
    "--move-limit", type=click.IntRange(1), default=2_000_000, metavar="N", help="Model mode."
)
@output_options
def sim(topologies: tuple[str, ...], **options: Any) -> None:
    """Simulate the algorithms, reproducibly.

    Message mode runs the daemon's protocol on a virtual clock through a scenario of faults. Model
    mode runs the RSP and FDcD rules in the papers' shared-memory model. A scenario file that names
    its topology may stand in place of TOPOLOGY. Campaign mode draws a network and faults for each
    seed, and fails if routes loop or end up wrong.
    """
    from routed.cli.reporter import Reporter

    gc.set_threshold(200_000)  # a large network is millions of objects, and hardly any garbage
    holds, outputs = lsrp_holds(options), Outputs.take(options)
    execution, fault = Execution.take(options), OneFault.take(options)
    request, reporter = Request(**options), Reporter(to_stderr=True)
    _refuse_flags_of_other_modes(request.mode)
    check_costs(request.unit_costs, request.cost_from)
    if request.mode == "campaign":
        if topologies:
            raise click.UsageError("a campaign draws its own networks, so it takes no TOPOLOGY")
        _run_campaign(request, execution, reporter, outputs.as_json)
        return
    if len(topologies) == 1 and topologies[0].lower().endswith(".toml"):
        request.scenario, topologies = topologies[0], ()
    if outputs.report and len(topologies) > 1:
        raise click.UsageError("--report draws one TOPOLOGY")
    is_model = request.mode == "model"
    outputs.check_sweep(len(request.delay or "-") * len(request.loss or "-"))
    loaded = [
        _load(request, "start" if is_model else request.scenario, place, fault)
        for place in dict.fromkeys(topologies or [None])
    ]
    sweeps = [_swept(request, scenario) for scenario in loaded]
    parameters = request.as_flags() | {"TOPOLOGY": topologies, "LSRP's hold times": repr(holds)}
    if execution.resume:
        from routed.sim.checkpoint import INPUTS

        parameters |= {_flag(name): value for name, value in asdict(fault).items()} if fault else {}
        parameters[INPUTS] = blake2b(repr(sweeps).encode(), digest_size=6).hexdigest()
    rows: list[Row] = []
    with execution.runner(request.runs, parameters, loaded[0].protocols) as runner:
        if outputs.report and runner.checkpoint and runner.checkpoint.release:
            raise UserError(f"--report replays a run, and {execution.resume} is of another release")
        for sweep in sweeps:
            if is_model:
                rows += _run_model(request, sweep[0], runner, reporter)
                continue
            _introduce(sweep, holds, reporter)
            for scenario in sweep:
                rows += _run_messages(request, scenario, holds, runner, reporter, outputs)
        outputs.deliver(measures.MODEL if is_model else measures.MESSAGES, rows)
    if not is_model:
        _fail_if_unsettled(request, sweeps[0], rows)


def _fail_if_unsettled(request: Request, sweep: list["Scenario"], rows: list[Row]) -> None:
    """Bellman-Ford is there to be seen failing, so it does not count."""
    from routed.scenario.files import BASELINE

    judged = [row for row in rows if row["protocol"] != BASELINE]
    if unsettled := sum(not row["settled"] for row in judged):
        advice, delay = "raise --time-limit", max(s.conditions.max_delay for s in sweep)
        if delay >= sweep[0].conditions.hello_interval:
            advice = (
                f"a datagram takes up to {show_duration(delay)}, a hello interval or more. "
                "A delay without a unit is in seconds: write it like 5ms, or raise "
                "--hello-interval and --time-limit"
            )
        raise UserError(
            f"{unsettled:,} of {values.counted(len(judged), 'phase')} did not settle within "
            f"{request.time_limit:g} virtual seconds; {advice}"
        )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _refuse_flags_of_other_modes(mode: str) -> None:
    context = click.get_current_context()
    for modes, names in _ONLY_IN.items():
        for name in names:
            if mode not in modes and context.get_parameter_source(name) != ParameterSource.DEFAULT:
                raise click.UsageError(f"{_flag(name)} needs --mode {' or '.join(modes)}")


def _load(request: Request, name: str, topology: str | None, fault: OneFault | None) -> "Scenario":
    from routed.scenario import files
    from routed.sim import job_size

    admit = partial(job_size.check, runs=request.runs, is_model=request.mode == "model")
    scenario = files.load(
        name,
        topology,
        request.destination,
        request.seed,
        request.unit_costs,
        None,
        request.cost_from,
        admit,
    )
    if request.protocol:
        scenario.protocols = _protocols(request.protocol)
    if request.hello_interval:
        scenario.conditions = scenario.conditions._replace(hello_interval=request.hello_interval)
    scenario = fault.added_to(scenario) if fault else scenario
    if request.vary_network:
        is_random = re.fullmatch(r"random/\d+", scenario.topology.name)
        if not (is_random and scenario.topology.format == "generator" and scenario.is_built_in):
            raise click.UsageError(
                "--vary-network needs a TOPOLOGY such as random/20, and a built-in --scenario"
            )
    return scenario


def _protocols(text: str) -> list[str]:
    from routed.scenario import files

    try:
        return files.protocols(text, from_flag=True)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _swept(request: Request, scenario: "Scenario") -> list["Scenario"]:
    """With each delay and each loss."""
    from routed.scenario import files

    usual = scenario.conditions
    try:
        delayed = dict.fromkeys(files.with_delay(usual, text) for text in request.delay or ())
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return [
        replace(scenario, conditions=conditions._replace(loss=loss))
        for conditions, loss in product(delayed or [usual], request.loss or [usual.loss])
    ]


def _introduce(sweep: list["Scenario"], holds: Holds, reporter: "Reporter") -> None:
    from routed.scenario import settings

    first, longest = sweep[0], 0.0
    topology = first.topology
    for _, _, drawn, _, link_delay in (scenario.conditions for scenario in sweep):
        added = delays.by_link(topology, link_delay) if isinstance(link_delay, str) else {}
        longest = max(longest, drawn + max(added.values(), default=0))
        topology = delays.with_notes(topology, link_delay)
    shapes = (change for event in first.events for _, change in event.shapes)
    longest = max([longest, *((change.delay or 0) + (change.jitter or 0) for change in shapes)])
    reporter.introduce(replace(topology, notes=list(dict.fromkeys(topology.notes))))
    if len(first.destinations) * len(topology.routers) > 500**2:
        reporter.say("note: a tree for every router will be slow; consider --destination")
    for protocol in first.protocols:
        if warning := settings.warning_of_holds(protocol, holds, longest):
            reporter.say(warning)


def _run_messages(
    request: Request,
    scenario: "Scenario",
    holds: Holds,
    runner: "Runner",
    reporter: "Reporter",
    outputs: Outputs,
) -> list[Row]:
    from routed.scenario import built_in
    from routed.sim.backend import Play, Simulation

    seeds = range(scenario.seed, scenario.seed + request.runs)
    play = Play(scenario, holds, request.infinity, request.time_limit, not request.no_bypass)
    play = replace(play, varies_network=request.vary_network)
    done, total = 0, request.runs * len(scenario.protocols) * len(scenario.phases())
    played: list[Row] = []
    running: list[tuple[str, Simulation]] = []  # the one in this process, if there is one

    def note_start(protocol: str, simulation: Simulation) -> None:
        running[:] = [(protocol, simulation)]

    def detail() -> str:
        """One phase of a large network may take minutes."""
        return "".join(
            f"{protocol}: {run.now():.3f} virtual s, {values.counted(run.messages(), 'message')}"
            for protocol, run in running[:]
        )

    with reporter.progress("phases simulated", detail) as progress:

        def count_phase() -> None:
            nonlocal done
            progress(done := done + 1, total)

        def collect(run: Play, seeds: range, here: bool) -> None:
            nonlocal done
            running.clear()
            run = replace(run, after_phase=count_phase, on_start=note_start) if here else run
            for rows in runner.results(run, seeds, here):
                played.extend(rows)
                progress(done := len(played), total)

        progress(done, total)
        if outputs.will_record(built_in.for_seed(scenario, seeds[0], play.varies_network).topology):
            recorded = replace(play, recordings=outputs.recordings)
            collect(recorded, seeds[:1], here=True)
            if not outputs.recordings:  # a checkpoint has only the results
                recorded(seeds[0])
            seeds = seeds[1:]
        collect(play, seeds, here=not runner.workers)
    return played


def _run_campaign(
    request: Request, execution: Execution, reporter: "Reporter", as_json: bool
) -> None:
    from routed.cli.sim.campaign import conduct, deliver
    from routed.sim.campaign import Campaign

    campaign = Campaign(bypass=not request.no_bypass)
    if request.protocol and request.protocol.strip().casefold() != "all":
        campaign = replace(campaign, protocols=_protocols(request.protocol))
    first = request.seed or 0
    seeds = range(first, first + request.runs)
    # Without --runs, so that a campaign can be extended.
    parameters = {
        "--mode": request.mode,
        "--seed": first,
        "--protocol": ",".join(campaign.protocols),
        "--no-bypass": request.no_bypass,
    }
    with execution.runner(request.runs, parameters, campaign.protocols) as runner:
        summary = conduct(campaign, seeds, runner, reporter)
        deliver(campaign, seeds, summary, as_json)
    if summary.failures:
        raise SystemExit(1)


def _run_model(
    request: Request, scenario: "Scenario", runner: "Runner", reporter: "Reporter"
) -> Iterator[Row]:
    from routed.sim.experiments import Experiment
    from routed.sim.model import RULES

    every = (request.protocol or "all").strip().casefold() == "all"
    protocols = list(RULES) if every else scenario.protocols
    if not RULES.keys() >= set(protocols):
        raise UserError("model mode has no clock, so it runs only rsp and fdcd")
    if len(request.destination) > 1:
        raise UserError("model mode has one destination")
    reporter.introduce(scenario.topology)
    seeds = range(scenario.seed, scenario.seed + request.runs)
    for protocol in protocols:
        with reporter.progress(protocol) as progress:
            schedulers = list(dict.fromkeys(request.scheduler or SCHEDULERS))
            experiment = Experiment(
                schedulers, request.start, seeds, request.move_limit, progress, runner
            )
            costs = {"unit_costs": scenario.unit_costs, "cost_from": scenario.cost_from}
            for result in experiment.run(scenario.topology, protocol, scenario.destinations[0]):
                yield asdict(result) | costs
