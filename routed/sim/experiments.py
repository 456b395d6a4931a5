"""Model mode: executions measured against the papers' bounds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from random import Random

from routed.sim.model import Model
from routed.sim.schedules import SCHEDULERS, Exhaustion, Outcome, execute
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


@dataclass
class Experiment:
    schedulers: Sequence[str]
    start: str
    seeds: range
    move_limit: int
    progress: Callable[[int, int], None] | None = None

    def run(self, topology: Topology, protocol: str, root: str) -> Iterator[ModelResult]:
        model = Model(topology, protocol, root)
        for scheduler in self.schedulers:
            for seed, outcome in self._outcomes(model, scheduler):
                bounds = model.step_bound, model.round_bound
                yield ModelResult(topology.name, protocol, scheduler, seed, *outcome, *bounds)

    def _outcomes(self, model: Model, scheduler: str) -> Iterator[tuple[int | None, Outcome]]:
        if scheduler == EXHAUSTIVE:
            yield None, Exhaustion(model, model.size * model.heaviest).worst(self.progress)
            return
        for done, seed in enumerate(self.seeds):
            if self.progress:
                self.progress(done, len(self.seeds))
            random = Random(seed)
            start = model.start(self.start, random)
            yield seed, execute(model, start, SCHEDULERS[scheduler], random, self.move_limit)
