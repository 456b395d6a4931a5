"""Model mode: executions measured against the papers' bounds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random

from routed.errors import UserError
from routed.sim.model import Model
from routed.sim.runs import Runner
from routed.sim.schedules import MOST_CONFIGURATIONS, SCHEDULERS, Exhaustion, Outcome, execute
from routed.topology.model import Topology

EXHAUSTIVE = "exhaustive"


@dataclass
class ModelResult:
    """The fields are a stable interface: see docs/simulator.md."""

    topology: str
    protocol: str
    scheduler: str
    seed: int | None
    steps: int
    moves: int | None
    rounds: int
    terminated: bool
    legitimate: bool
    step_bound: int | None
    round_bound: int
    routers: int
    links: int
    destination: str
    start: str | None
    move_limit: int | None
    ran_on: str = "model"


@dataclass
class Experiment:
    schedulers: Sequence[str]
    start: str
    seeds: range
    move_limit: int
    progress: Callable[[int, int], None] | None = None
    runner: Runner = field(default_factory=Runner)

    def run(self, topology: Topology, protocol: str, root: str) -> Iterator[ModelResult]:
        model = Model(topology, protocol, root)
        for scheduler in self.schedulers:
            for seed, outcome in self._outcomes(model, scheduler):
                yield ModelResult(
                    topology.name,
                    protocol,
                    scheduler,
                    seed,
                    *outcome,
                    step_bound=model.step_bound,
                    round_bound=model.round_bound,
                    routers=len(topology.routers),
                    links=len(topology.links),
                    destination=root,
                    start=None if seed is None else self.start,
                    move_limit=None if seed is None else self.move_limit,
                )

    def _outcomes(self, model: Model, scheduler: str) -> Iterator[tuple[int | None, Outcome]]:
        if scheduler == EXHAUSTIVE:
            largest = model.size * model.heaviest
            # The search lists each node's states first, which are at least so many.
            if largest ** min(model.size - 1, 9) > MOST_CONFIGURATIONS:
                raise UserError(
                    f"{model.size:,} routers with costs up to {model.heaviest:,} have more than "
                    f"{MOST_CONFIGURATIONS:,} configurations; an exhaustive search suits 3 or 4 "
                    "routers, and small costs or --unit-costs"
                )
            yield None, Exhaustion(model, largest).worst(self.progress)
            return
        run = partial(_execute, model, self.start, scheduler, self.move_limit)
        for done, fields in enumerate(self.runner.results(run, self.seeds)):
            if self.progress:
                self.progress(done + 1, len(self.seeds))
            yield self.seeds[done], Outcome(*fields)


def _execute(model: Model, start: str, scheduler: str, move_limit: int, seed: int) -> Outcome:
    random = Random(seed)
    return execute(model, model.start(start, random), SCHEDULERS[scheduler], random, move_limit)
