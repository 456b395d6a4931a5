"""Plays a scenario on a backend, and measures each phase."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from routed.checking.checker import Checker
from routed.errors import UserError
from routed.protocol.corruption import Corruption
from routed.protocol.prefix import Address
from routed.scenario.message_counts import MessageCounts, Sent
from routed.scenario.model import Event, Scenario
from routed.topology.shaping import ShapeChange
from routed.view.recording import Recording


@dataclass
class Result:
    """The fields are a stable interface: see docs/simulator.md."""

    topology: str
    protocol: str
    seed: int
    phase: int
    event: str
    settled: bool
    settle_seconds: float
    messages: int | None  # another daemon than routed does not count them
    route_changes: int
    no_route_seconds: float
    loops: int
    loop_seconds: float
    rules: int | None = None
    peak_distance: int | None = None
    perturbation_size: int | None = None
    contamination_range: int | None = None
    group_weight: int | None = None
    kind: str = ""
    update_messages: int | None = None
    probe_messages: int | None = None
    goodbye_messages: int | None = None
    later_messages: int | None = None
    stream: str | None = None
    sent_packets: int | None = None
    lost_packets: int | None = None


class Routers(Protocol):
    """What the simulator's network and the lab have in common."""

    checker: Checker

    def cut(self, link: int) -> None: ...
    def block(self, link: int) -> None: ...
    def heal(self, link: int) -> None: ...
    def set_cost(self, link: int, cost: int) -> None: ...
    def shape(self, link: int, change: ShapeChange) -> None: ...
    def crash(self, name: str) -> None: ...
    def wipe(self, name: str) -> None: ...
    def stop(self, name: str) -> None: ...
    def start_all(self, names: Iterable[str]) -> None: ...
    def corrupt(self, name: str, corruption: Corruption) -> None: ...
    def join(self, name: str, group: Address) -> None: ...
    def leave(self, name: str, group: Address) -> None: ...
    def group_weight(self) -> int | None: ...


class Backend(ABC):
    routers: Routers
    recording: Recording | None = None

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def wait(self, seconds: float) -> None: ...

    @abstractmethod
    def changing(self) -> AbstractContextManager[None]:
        """Surrounds an event, so that the checker learns what is possible from then on."""

    @abstractmethod
    def settle(self) -> float | None:
        """The time of the last change to a route or a group's tree; None if they stay wrong.

        It returns when the bypasses are ready, too.
        """

    @abstractmethod
    def sent(self) -> Sent | None:
        """None if the daemons do not count their datagrams."""

    @abstractmethod
    def running(self) -> list[str]: ...

    @abstractmethod
    def route_changes(self) -> Mapping[str, int]:
        """So far, by router. A destination counts as one route, whatever its prefixes."""

    @abstractmethod
    def routes_changed_at(self) -> float: ...

    @abstractmethod
    def keep_calling(self, look: Callable[[float], float | None]) -> None:
        """With the time, and again at the time that it returns, until that is None."""

    @abstractmethod
    def observe(self, events: Sequence[Event]) -> Callable[[Result], None]:
        """Called before a phase. Returns what adds the backend's own measures after it."""


class Phase:
    """Measures from one settled state to the next, in the same way on every backend."""

    def __init__(self, backend: Backend, planned: Sequence[Event]) -> None:
        self._backend = backend
        self._complete = backend.observe(planned)
        has_counters = backend.sent() is not None
        self._messages = MessageCounts(lambda: backend.sent() or {}) if has_counters else None
        self._changes = Counter(backend.route_changes())
        self._events: list[Event] = []
        self._is_over = False
        self.began_at = self._acted_at = backend.now()
        self._before = self._scores(self.began_at)

    def _scores(self, now: float) -> tuple[float, int, float]:
        checker = self._backend.routers.checker
        checker.advance(now)
        return checker.no_route_seconds, len(checker.loops), checker.loop_seconds

    def apply(self, event: Event) -> None:
        happened_at = self._backend.now()
        with self._backend.changing():
            carry_out(event, self._backend.routers)
        if self._backend.recording:
            self._backend.recording.note_event(event.title, happened_at)
        self._acted_at = self._backend.now()
        if not self._events:
            self._backend.keep_calling(self._look)
        self._events.append(event)

    def _look(self, now: float) -> float | None:
        if self._is_over or not self._messages:
            return None
        return self._messages.look(now, max(self._acted_at, self._backend.routes_changed_at()))

    def finish(self, topology: str, protocol: str, seed: int, number: int) -> Result:
        backend, events = self._backend, self._events
        if lasting := max((c.duration for e in events for _, c in e.corrupt), default=0):
            self._acted_at += lasting
            backend.wait(lasting)
        ended_at = backend.settle()
        now, self._is_over = backend.now(), True
        no_route, loops, looping = (
            new - old for new, old in zip(self._scores(now), self._before, strict=True)
        )
        changes = Counter(backend.route_changes()) - self._changes
        result = Result(
            topology,
            protocol,
            seed,
            number,
            _title(events),
            ended_at is not None,
            round(max(0, (now if ended_at is None else ended_at) - self.began_at), 6),
            None,
            sum(changes[name] for name in backend.running()),
            round(no_route, 6),
            int(loops),
            round(looping, 6),
            kind="+".join(dict.fromkeys(event.kind for event in events)),
        )
        if self._messages:
            repair, result.later_messages = self._messages.split(
                now if ended_at is None else max(ended_at, self._acted_at)
            )
            result.messages, result.update_messages = repair.total(), repair["update"]
            result.probe_messages, result.goodbye_messages = repair["probe"], repair["goodbye"]
        if result.settled:
            result.group_weight = backend.routers.group_weight()
        self._complete(result)
        return result


def _title(events: Iterable[Event]) -> str:
    return "; ".join(event.title for event in events)


def run_scenario(scenario: Scenario, protocol: str, backend: Backend) -> Iterator[Result]:
    for number, events in enumerate(scenario.phases()):
        phase = Phase(backend, events)
        if backend.recording:
            backend.recording.begin(_title(events), phase.began_at)
        for event in events:
            backend.wait(event.after or 0)
            phase.apply(event)
        yield phase.finish(scenario.topology.name, protocol, scenario.seed, number)


def carry_out(event: Event, routers: Routers) -> None:
    for name in event.crash:
        routers.crash(name)
    for name in event.stop:
        routers.stop(name)
    for link in event.cut:
        routers.cut(link)
    for name in event.wipe:
        routers.wipe(name)
    for link in event.silence:
        routers.block(link)
    for link in event.heal:
        routers.heal(link)
    for link, change in event.shapes:
        routers.shape(link, change)
    for link, cost in event.costs:
        routers.set_cost(link, cost)
    routers.start_all(event.start)
    for name, group in event.join:
        routers.join(name, group)
    for name, group in event.leave:
        routers.leave(name, group)
    for name, corruption in event.corrupt:
        try:
            routers.corrupt(name, corruption)
        except (ValueError, UserError) as error:
            raise UserError(f"cannot corrupt {name} at that moment: {error}") from None
