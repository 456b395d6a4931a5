"""The options of `routed sim` that say where its runs happen."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from routed.sim.runs import Runner


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--resume",
            type=click.Path(dir_okay=False, path_type=Path),
            metavar="FILE",
            help="Keep finished runs in this file, and skip those that it has.",
        ),
        click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
        click.option(
            "--jobs",
            type=click.IntRange(1),
            metavar="N",
            help="Processes for the runs. Default: one for each core.",
        ),
    ):
        command = option(command)
    return command


@dataclass
class Execution:
    jobs: int | None
    cluster: str | None
    resume: Path | None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Execution":
        """Takes the values of `run_options` out of the given ones."""
        execution = cls(*map(options.pop, ("jobs", "cluster", "resume")))
        if execution.cluster is not None and not execution.cluster.strip():
            raise click.UsageError("--cluster needs an address, such as tcp://scheduler:8786")
        if execution.jobs and execution.cluster:
            raise click.UsageError("--jobs is for this machine, so it does not go with --cluster")
        return execution

    @contextmanager
    def runner(
        self, runs: int, parameters: Mapping[str, object], engines: Iterable[str] = ()
    ) -> Iterator["Runner"]:
        """`parameters` is all that the results depend on, under names that the user knows.

        The files among the `engines` count too.
        """
        from routed.inputs import engine_files
        from routed.sim import workers
        from routed.sim.checkpoint import CODE, Checkpoint
        from routed.sim.runs import Runner

        runner, jobs = Runner(), min(runs, self.jobs or len(os.sched_getaffinity(0)))
        digest = workers.code_digest()  # before the fork, for the files may change later
        runner.engine_digests = {
            choice: engine_files.digest_of(choice)
            for choice in filter(engine_files.is_file, engines)
        }
        parameters = {**parameters, **{f"{p} at": d for p, d in runner.engine_digests.items()}}
        with ExitStack() as stack:
            if self.resume:
                checkpoint = Checkpoint(self.resume, {**parameters, CODE: digest})
                runner.checkpoint = stack.enter_context(closing(checkpoint))
                if note := checkpoint.note():
                    click.echo(note, err=True)
            if self.cluster:
                runner.workers = stack.enter_context(workers.cluster(self.cluster))
            elif jobs > 1:
                runner.workers = stack.enter_context(workers.processes(jobs))
            yield runner
            if runner.checkpoint:
                runner.checkpoint.require_all_runs()
