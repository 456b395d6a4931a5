"""Plays each failure on a copy of the settled network."""

import gc
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from math import comb
from typing import Any, Final
from uuid import UUID, uuid4

from routed.algorithms.lsrp import Holds
from routed.errors import UserError
from routed.inputs import engine_files, limits
from routed.scenario.model import Scenario
from routed.scenario.runner import carry_out
from routed.sim.backend import Simulation
from routed.topology.demands import Traffic
from routed.topology.model import Topology
from routed.whatif import failures
from routed.whatif.forking import in_a_copy
from routed.whatif.trial import Trial

MOST_ROUTERS: Final = 500
MOST_NEIGHBORS: Final = 2000  # pairs
# Detours are the last to be set up, and wait until routing has been quiet for some seconds.
_SECONDS_FOR_DETOURS: Final = 6.0


def check_size(topology: Topology) -> None:
    """Each failure is played with a tree for every router."""
    pairs = sum(comb(len(ends), 2) for ends, _ in topology.links)
    limits.check(topology.name, len(topology.routers), "routers to fail", MOST_ROUTERS)
    limits.check(topology.name, pairs, "pairs of neighbours to part", MOST_NEIGHBORS)


@dataclass(frozen=True)
class Study:
    """A run for `sim.runs.Runner`. Number 0 has no fault, and the failures follow in order."""

    scenario: Scenario = field(compare=False)
    traffic: Traffic = field(compare=False)
    limit: float
    bypass: bool
    holds: Holds = field(default_factory=Holds)
    identity: UUID = field(default_factory=uuid4)  # by which a worker knows it again

    def __call__(self, number: int) -> dict[str, Any]:
        trial = _settled(self)
        if number == 0:
            return asdict(trial.without_fault())
        failure = failures.every(self.scenario.topology)[number - 1]
        return in_a_copy(lambda: asdict(trial.play(failure)))


@lru_cache(maxsize=1)
def _settled(study: Study) -> Trial:
    """Starting the network costs as much as ten failures, so each process does it once."""
    scenario = study.scenario
    engine = engine_files.make_engine(scenario.protocols[0], study.holds)
    simulation = Simulation(scenario, engine, study.limit)
    if not study.bypass:
        simulation.network.without_bypass = set(scenario.topology.routers)
    with simulation.changing():
        carry_out(scenario.phases()[0][0], simulation.routers)
    if simulation.settle() is None:
        raise UserError(
            f"with no fault, the routes did not settle within {study.limit:g} virtual seconds; "
            "raise --time-limit, or --hello-interval if the links are slow"
        )
    simulation.wait(_SECONDS_FOR_DETOURS)
    # Routers hold weak references, so the moment of a collection could change a result.
    gc.collect()
    return Trial(simulation, study.traffic, study.limit)
