"""Campaign mode: random fault schedules on the daemon's protocol core, each judged by itself."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from traceback import extract_tb
from typing import Final, NamedTuple

from routed.algorithms.lsrp import Holds
from routed.errors import UserError
from routed.inputs import engine_files
from routed.protocol.events import BypassChanged, Output
from routed.protocol.routing.engine import ENGINES, Engine
from routed.scenario.settings import BASELINE
from routed.sim import random_faults
from routed.sim.baseline import BellmanFord
from routed.sim.loss_trial import LossTrial
from routed.sim.network import Network
from routed.sim.random_faults import FAULTS, Step

SETTLE_WITHIN: Final = 120.0  # virtual seconds, enough for a flapping link to be let back in
QUIET: Final = 0.1
MOST_POLLS: Final = 1_000_000  # ends a schedule in which virtual time stands still


class Verdict(NamedTuple):
    engine: str
    routers: int
    traits: list[str]
    faults: list[str]
    failure: str | None
    trial: str | None = None  # the kind of fault in the trial for loss, if there was a trial
    loss: str | None = None


def _settle(network: Network) -> str | None:
    """Return what has gone wrong, if anything."""
    has_settled = network.settle(SETTLE_WITHIN, QUIET)
    if network.loops:
        time, loop = network.loops[0]
        return f"loop at {time:.6f} s for {loop}"
    if not has_settled:
        return f"did not settle: {next(iter(network.mismatches()), 'a router is still busy')}"
    return None


class Schedule:
    """The network and the faults of one seed, and its trial for loss."""

    def __init__(self, seed: int, engine: Engine, bypass: bool = True) -> None:
        self.network, self._random = random_faults.random_network(seed, engine)
        if not bypass:
            self.network.without_bypass = set(self.network.topology.routers)
        self.steps: list[Step] = []
        self._first_announced = dict(self.network.announced)
        self._has_used_bypass = False
        self._has_begun_trial = False
        self._polls = 0
        self.network.observers += self._count_poll, self._observe
        has_trial = bypass and not isinstance(engine, BellmanFord)
        self.trial = LossTrial(seed, engine) if has_trial else None
        if self.trial:
            self.trial.network.observers.append(self._count_poll)

    def _count_poll(self, name: str, output: Output) -> None:
        self._polls += 1
        if self._polls > MOST_POLLS:
            raise RuntimeError(f"the routers are still busy after {MOST_POLLS:,} polls")

    def _observe(self, name: str, output: Output) -> None:
        for event in output.events:
            if type(event) is BypassChanged and event.state == "active":
                self._has_used_bypass = True

    def run(self) -> Verdict:
        try:
            failure = self._play()
        except UserError as error:  # of a user's engine, with its line
            failure = str(error)
        except Exception as error:  # a finding like any other, which must not end the campaign
            place = extract_tb(error.__traceback__)[-1]
            failure = f"{error!r} in {Path(place.filename).name}, line {place.lineno}"
        network = self.network
        faults = [step.kind for step in self.steps if step.kind in FAULTS]
        size = len(network.topology.routers)
        tried = self.trial if self._has_begun_trial else None
        trial, loss = (tried.kind, tried.loss) if tried else (None, None)
        return Verdict(network.engine.name, size, self._traits(), faults, failure, trial, loss)

    def _play(self) -> str | None:
        network = self.network
        random_faults.warm_up(network, self._random)
        random_faults.inflict_faults(network, self._random, self.steps)
        failure = _settle(network)
        if failure or not self.trial:
            return failure
        self._has_begun_trial = True
        self.trial.network.start_all()
        if not (failure := _settle(self.trial.network)):
            self.trial.play()
            failure = _settle(self.trial.network)
        return failure and f"in the trial for loss, {failure}"

    def _traits(self) -> list[str]:
        network, links = self.network, self.network.topology.links
        cables = [frozenset(link.ends) for link in links if len(link.ends) == 2]
        prefixes = [p for own in self._first_announced.values() for p in own]
        traits = {
            "LAN": len(cables) < len(links),
            "parallel links": len(set(cables)) < len(cables),
            "shared prefix": len(set(prefixes)) < len(prefixes),
            "loss": network.medium.loss,
            "duplication": network.medium.duplication,
            "bypasses on": len(network.without_bypass) < len(network.topology.routers),
            "bypass used": self._has_used_bypass,
        }
        return [trait for trait, applies in traits.items() if applies]

    def describe(self) -> Iterator[str]:
        yield from random_faults.describe(self.network, self._first_announced, self.steps)
        if self.trial:
            yield "\nThe trial for loss:"
            yield from self.trial.describe()


@dataclass(frozen=True)
class Campaign:
    protocols: Sequence[str] = tuple(ENGINES)  # which take turns
    bypass: bool = True

    def protocol_of(self, seed: int) -> str:
        return self.protocols[seed % len(self.protocols)]

    def schedule(self, seed: int) -> Schedule:
        protocol = self.protocol_of(seed)
        longest_path = max(random_faults.SIZES) * random_faults.DEAREST
        if protocol == BASELINE:
            return Schedule(seed, BellmanFord(longest_path), self.bypass)
        return Schedule(seed, engine_files.make_engine(protocol, Holds()), self.bypass)

    def __call__(self, seed: int) -> Verdict:
        return self.schedule(seed).run()


@dataclass
class Summary:
    """The fields are a stable interface: see docs/simulator.md."""

    schedules: int = 0
    engines: Counter[str] = field(default_factory=Counter)
    routers: Counter[int] = field(default_factory=Counter)
    traits: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(FAULTS, 0)))
    failures: dict[int, str] = field(default_factory=dict)  # by seed
    trials: Counter[str] = field(default_factory=Counter)
    losses: dict[int, str] = field(default_factory=dict)  # by seed

    def add(self, seed: int, verdict: Verdict) -> None:
        self.schedules += 1
        self.engines[verdict.engine] += 1
        self.routers[verdict.routers] += 1
        self.traits.update(verdict.traits)
        self.faults.update(verdict.faults)
        if verdict.failure:
            self.failures[seed] = verdict.failure
        if verdict.trial:
            self.trials[verdict.trial] += 1
        if verdict.loss:
            self.losses[seed] = verdict.loss
