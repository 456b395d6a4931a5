"""`routed prove`."""

import sys

import click

from routed.cli.options import ENGINE, one_of
from routed.inputs.engine_files import name_of


@click.command()
@click.argument("engine", type=ENGINE, metavar="ENGINE")
@click.option(
    "--depth",
    type=one_of(("quick", "normal", "full", "deep")),
    default="normal",
    help="How much to search. Default: normal. The last two take minutes.",
)
def prove(engine: str, depth: str) -> None:
    """Search all runs of small networks for a loop or a wrong route.

    ENGINE is a Python file with your own engine, or rsp, fdcd or lsrp. The exit status is 1 if it
    fails, and the steps that lead there are printed.
    """
    from routed.exploration.depths import DEPTHS, explore_all
    from routed.exploration.report import LEGEND
    from routed.exploration.survey import Counterexample

    name, states = name_of(engine), 0
    try:
        for family, tally in explore_all(engine, DEPTHS[depth]):
            click.echo(f"{family}: {tally}")
            states += tally.states
    except Counterexample as counterexample:
        click.echo(f"{name} fails.\n{counterexample}\n{LEGEND}")
        sys.exit(1)
    click.echo(f"{name}: no loop and no wrong route in {states:,} states, within the bounds above.")
