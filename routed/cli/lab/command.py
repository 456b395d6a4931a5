"""`routed lab`: the commands that build a lab."""

from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from pathlib import Path

import click

from routed.cli.lab import inspection, remote
from routed.cli.lab.capture import capture
from routed.cli.lab.client import name_option
from routed.cli.lab.export import export
from routed.cli.lab.run import run
from routed.cli.lab.setup import Setup, built, with_setup
from routed.cli.race.command import race
from routed.cli.results import measures
from routed.cli.results.flags import Measuring
from routed.cli.results.outputs import (
    Outputs,
    report_option,
    writable,
)
from routed.inputs import engine_files

_PORT = click.IntRange(0, 65535)


@click.group(commands=[*remote.COMMANDS, *inspection.COMMANDS, run, race, capture, export])
def lab() -> None:
    """Run a whole network of real daemons in private namespaces.

    TOPOLOGY is a TopoHub key (sndlib/germany50), a generator (ring/8, grid/5), or a file; see
    `routed topology --help`.
    """


@lab.command(cls=Measuring)
@with_setup
@report_option()
def demo(setup: Setup, report: Path | None) -> None:
    """Converge, cut, partition and heal, checking every route."""
    with built(setup) as (network, reporter), ExitStack() as cleanup:
        from routed.cli.lab.demo import Demo
        from routed.lab.event_collector import EventCollector

        outputs = Outputs(False, None, None, report)
        collector, engine = None, engine_files.name_of(setup.engine)
        if outputs.will_record(network.topology):
            collector = cleanup.enter_context(closing(EventCollector(network)))
            outputs.recordings[engine] = collector.recording
        shown = Demo(network, reporter, setup.timeout_for(network.topology), collector)
        shown.play()
        settings = asdict(setup.settings(network, setup.engine))
        rows = [{"protocol": engine, **row, **settings} for row in shown.timings]
        outputs.write_report("real daemons", measures.DEMO_MEASURES, rows)
        shown.conclude()


@lab.command()
@with_setup
@click.option("--web", is_flag=True, help="Serve a live map on loopback.")
@click.option("--web-port", type=_PORT, default=8620, show_default=True, help="0 takes a free one.")
@click.option("--metrics-port", type=_PORT, help="Serve every router's metrics on loopback.")
@click.option(
    "--targets",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=writable,
    help="Write the list of them for Prometheus. Alone, it means --metrics-port 9465.",
)
@click.option(
    "--pin", type=(str, str), metavar="A B", multiple=True, help="Pin this pair. Repeatable."
)
@click.option(
    "--share-topology/--no-share-topology",
    default=True,
    help="Tell every daemon of all links, for `routed path` and pins. Default: on.",
)
@name_option
def up(
    setup: Setup,
    name: str,
    web: bool,
    web_port: int,
    metrics_port: int | None,
    targets: Path | None,
    pin: tuple[tuple[str, str], ...],
    share_topology: bool,
) -> None:
    """Keep a lab running until Ctrl-C or `routed lab down`."""
    from routed.lab.server import control_socket, listeners

    if pin and not share_topology:
        raise click.UsageError("--pin needs the daemons to share the topology")
    listener = control_socket.claim(name)
    for_map = listeners.on_loopback(web_port, "--web-port") if web else None
    if targets and metrics_port is None:
        metrics_port = 9465
    for_metrics = (
        None if metrics_port is None else listeners.on_loopback(metrics_port, "--metrics-port")
    )
    with suppress(KeyboardInterrupt), built(setup) as (network, reporter):
        from routed.cli.lab.up import keep_running

        network.flags += ["--share-topology"] * share_topology
        for ends in pin:
            network.pin(*map(network.topology.router, ends))
        keep_running(
            network,
            reporter,
            name,
            engine_files.name_of(setup.engine),
            setup.settings(network, setup.engine),
            listener,
            for_map,
            for_metrics,
            targets,
        )
