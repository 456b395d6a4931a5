"""`routed sim --mode campaign`."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

import click

from routed import __version__
from routed.cli.reporter import Reporter
from routed.cli.results.outputs import FORMAT
from routed.cli.tables import Figure, print_table
from routed.inputs.values import counted
from routed.protocol.routing.engine import ENGINES
from routed.sim.campaign import Campaign, Summary, Verdict
from routed.sim.runs import Runner


def conduct(campaign: Campaign, seeds: range, runner: Runner, reporter: Reporter) -> Summary:
    summary = Summary()
    with reporter.progress("schedules") as progress:
        for seed, fields in zip(seeds, runner.results(campaign, seeds), strict=False):
            summary.add(seed, verdict := Verdict(*fields))
            if verdict.failure and seeds[1:]:
                reporter.say(f"seed {seed} fails")
            progress(summary.schedules, seeds.stop - seeds.start)
    return summary


def deliver(campaign: Campaign, seeds: range, summary: Summary, as_json: bool) -> None:
    failures = [
        {"seed": seed, "failure": failure, "replay": _replay_command(campaign, seed)}
        for seed, failure in summary.failures.items()
    ]
    losses = [
        {"seed": seed, "loss": loss, "replay": _replay_command(campaign, seed)}
        for seed, loss in summary.losses.items()
    ]
    if as_json:
        heading = {"format": FORMAT, "mode": "campaign", "first_seed": seeds.start}
        heading |= {"version": __version__, "bypass": campaign.bypass}
        findings = {"failures": failures, "losses": losses}
        click.echo(json.dumps({**heading, **vars(summary), **findings}, indent=2))
        return
    if summary.schedules == 1:
        schedule = campaign.schedule(seeds.start)
        schedule.run()
        click.echo("\n".join(schedule.describe()) + "\n")
    else:
        sizes = {f"{size} routers": count for size, count in sorted(summary.routers.items())}
        traits = dict(summary.traits.most_common())
        _print_counts("schedules with", {**summary.engines, **sizes, **traits})
        _print_counts("fault", summary.faults)
        if summary.trials:
            _print_counts("trial for loss", dict(summary.trials.most_common()))
    for loss in losses:
        click.echo("seed {seed}: {loss}\n  {replay}".format_map(loss))
    for failure in failures:
        click.echo("seed {seed}: {failure}\n  {replay}".format_map(failure))
    if summary.trials:
        lost = f"{len(losses):,} lost packets" if losses else "none lost a packet that was owed"
        click.echo(f"{counted(summary.trials.total(), 'trial')} for loss: {lost}.")
    verdict = f"{len(failures):,} failed" if failures else "no loop, and all settled on true routes"
    faults = counted(summary.faults.total(), "fault")
    click.echo(f"{counted(summary.schedules, 'schedule')} with {faults}: {verdict}.")


def _print_counts(heading: str, counts: Mapping[Any, int]) -> None:
    print_table([heading, "count"], ((name, Figure(f"{n:,}")) for name, n in counts.items()))
    click.echo()


def _replay_command(campaign: Campaign, seed: int) -> str:
    words = [f"routed sim --mode campaign --seed {seed}"]
    if list(campaign.protocols) != list(ENGINES):
        words.append(f"--protocol {shlex.quote(campaign.protocol_of(seed))}")
    if not campaign.bypass:
        words.append("--no-bypass")
    return " ".join(words)
