"""Message mode: a scenario on the daemon's protocol core and a virtual clock."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, Final

from routed.algorithms.lsrp import Holds
from routed.inputs import engine_files
from routed.protocol.event_fields import describe
from routed.protocol.events import GroupRuleFired, Output
from routed.protocol.routing.engine import Engine
from routed.scenario import built_in, settings
from routed.scenario.message_counts import Sent
from routed.scenario.model import Event, Scenario
from routed.scenario.runner import Backend, Result, run_scenario
from routed.sim.baseline import BellmanFord
from routed.sim.locality import Locality
from routed.sim.network import Medium
from routed.sim.shaped_network import ShapedNetwork
from routed.topology import delays
from routed.topology.model import loopbacks
from routed.view.recording import Faults, Recording

MOST_RECORDED: Final = 250  # routers, for all their trees to be recorded


def engine_for(scenario: Scenario, protocol: str, holds: Holds, infinity: int | None) -> Engine:
    if protocol != settings.BASELINE:
        return engine_files.make_engine(protocol, holds)
    topology = scenario.topology
    costs = [link.cost for link in topology.links for _ in link.ends[1:]]
    costs += [cost for event in scenario.events for _, cost in event.costs]
    longest_path = sum(sorted(costs, reverse=True)[: len(topology.routers) - 1])
    return BellmanFord(infinity or max(16, longest_path + 1))


class Simulation(Backend):
    def __init__(self, scenario: Scenario, engine: Engine, limit: float = 120.0) -> None:
        """A phase that has not settled after `limit` virtual seconds is given up."""
        hello_interval, min_delay, max_delay, loss, link_delay = scenario.conditions
        destinations = set(scenario.destinations)
        announced = {
            name: {loopbacks(position)[0]: 0}
            for position, name in enumerate(scenario.topology.routers)
            if name in destinations
        }
        is_per_link = isinstance(link_delay, str)
        propagation = delays.by_link(scenario.topology, link_delay) if is_per_link else {}
        medium = Medium(min_delay, max_delay, loss, propagation=propagation)
        self.routers = self.network = ShapedNetwork(
            scenario.topology, engine, scenario.seed, medium, hello_interval, announced
        )
        self._limit = limit
        self._longest_delay = max_delay + max(propagation.values(), default=0)
        self._messages = 0
        self._route_changes = Counter[str]()
        self._groups_changed_at = 0.0
        self.network.observers.append(self._count)

    def _count(self, name: str, output: Output) -> None:
        for outgoing in output.datagrams:
            self._messages += outgoing.address[0] != 0xFF  # only hellos are multicast
        if output.routes:
            self._route_changes[name] += len(output.routes)
        if self.network.members and GroupRuleFired in map(type, output.events):
            self._groups_changed_at = self.network.now

    def start_recording(self) -> Recording:
        self.recording = recording = Recording(self._faults)
        if len(self.network.topology.routers) > MOST_RECORDED:
            recording.only = list(self.network.announced)[:3]

        recording.follow(self.network.forwarding)
        self.network.checker.observer = recording.note_route

        def note(name: str, output: Output) -> None:
            neighbors = self.network.routers[name].view.adjacencies() if output.events else {}
            for event in output.events:
                row = describe(event, neighbors)
                link = int(row["interface"].removeprefix("link")) if row.get("interface") else None
                recording.note(name, self.network.now, row, link)

        self.network.observers.append(note)
        return recording

    def _faults(self) -> Faults:
        network, forwarding = self.network, self.network.forwarding
        down = [name for name in network.topology.routers if name not in network.routers]
        return Faults(
            sorted(forwarding.no_carrier),
            sorted({b[0] for b in forwarding.blocked}),
            down,
            {index: link.cost for index, link in network.working_links()},
            {index: str(shape) for index, shape in network.shapes.items() if any(shape)},
        )

    def now(self) -> float:
        return self.network.now

    def wait(self, seconds: float) -> None:
        if seconds:
            self.network.run(seconds)

    @contextmanager
    def changing(self) -> Iterator[None]:
        yield
        self.network.checker.expect(self.network.true_routes(self.running()), self.network.now)

    def settle(self) -> float | None:
        shaped = max((shape.longest_transit for shape in self.network.shapes.values()), default=0)
        quiet = max(0.02, 5 * max(self._longest_delay, shaped))
        return self.routes_changed_at() if self.network.settle(self._limit, quiet) else None

    def messages(self) -> int:
        """So far, as a sign of progress."""
        return self._messages

    def sent(self) -> Sent:
        # By the daemon's life and not its name, as a new one counts from 0.
        routers = self.network.routers
        return {routers[name]: dict(routers[name].counters.sent) for name in self.network.staying()}

    def running(self) -> list[str]:
        return self.network.staying()

    def route_changes(self) -> Mapping[str, int]:
        return self._route_changes

    def routes_changed_at(self) -> float:
        return max(self.network.checker.changed_at, self._groups_changed_at)

    def keep_calling(self, look: Callable[[float], float | None]) -> None:
        if due := look(self.network.now):
            self.network.at(due, self.keep_calling, look)

    def observe(self, events: Sequence[Event]) -> Callable[[Result], None]:
        corrupted = (
            (name, corruption.destination) for event in events for name, corruption in event.corrupt
        )
        locality = Locality(self.network, corrupted)
        self.network.observers.append(locality.note)

        def complete(result: Result) -> None:
            self.network.observers.remove(locality.note)
            if self.recording:
                self.recording.note_faults()
            result.rules, result.peak_distance = locality.rules, locality.peak_distance
            if result.settled:
                result.perturbation_size, result.contamination_range = locality.measure()

        return complete


@dataclass(frozen=True)
class Play:
    """The scenario on each of its protocols, for a seed that is still to be given."""

    scenario: Scenario
    holds: Holds
    infinity: int | None
    limit: float
    bypass: bool
    varies_network: bool = False
    recordings: dict[str, Recording] | None = None  # to be filled, by protocol
    after_phase: Callable[[], None] | None = None
    on_start: Callable[[str, Simulation], None] | None = None  # of each protocol's run

    def __call__(self, seed: int) -> list[dict[str, Any]]:
        run, rows = built_in.for_seed(self.scenario, seed, self.varies_network), []
        for protocol in run.protocols:
            engine = engine_for(run, protocol, self.holds, self.infinity)
            backend, name = Simulation(run, engine, self.limit), engine_files.name_of(protocol)
            described = asdict(self._settings(run, protocol, engine))
            if self.on_start:
                self.on_start(name, backend)
            if not self.bypass:
                backend.network.without_bypass = set(run.topology.routers)
            if self.recordings is not None:
                self.recordings[name] = backend.start_recording()
            for result in run_scenario(run, name, backend):
                rows.append(asdict(result) | described)
                if self.after_phase:
                    self.after_phase()
        return rows

    def _settings(self, run: Scenario, protocol: str, engine: Engine) -> settings.Settings:
        hello_interval, shortest, longest, loss, link_delay = run.conditions
        delay = "..".join(map(settings.as_flag, dict.fromkeys((shortest, longest))))
        mean = (shortest + longest) / 2
        if isinstance(link_delay, str):
            delay, mean = link_delay, mean + settings.mean_delay(run.topology, link_delay)
        return settings.Settings(
            "simulator",
            routers=len(run.topology.routers),
            links=len(run.topology.links),
            destinations=len(run.destinations),
            scenario=run.name or None,
            unit_costs=run.unit_costs,
            cost_from=run.cost_from,
            loss=loss,
            delay=delay,
            delay_seconds=round(mean, 9),
            hello_interval=hello_interval,
            bypass=self.bypass,
            time_limit=self.limit,
            **settings.of_engine(protocol, self.holds),
            infinity=engine.infinity if isinstance(engine, BellmanFord) else None,
        )
