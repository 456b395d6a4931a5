"""A scenario on real daemons."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from routed.lab.lab import Lab, NotSettled
from routed.scenario.model import Scenario
from routed.scenario.player import Result, Stage, play


class LabStage(Stage):
    def __init__(self, lab: Lab, timeout: float) -> None:
        self.routers = self._lab = lab
        self._timeout = timeout
        self._sent: dict[int, int] = {}  # by process, so that those that ended still count

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    @contextmanager
    def changing(self) -> Iterator[None]:
        self._lab.recorder.expect(lambda: truth())
        yield
        truth = self._lab.truth_as_of_now()

    def settle(self) -> float | None:
        try:
            return self._lab.settle(self._timeout)
        except NotSettled:
            return None

    def messages(self) -> int:
        for name in list(self._lab.daemons):
            (status,) = self._lab.show(name, "status")
            self._sent[status["pid"]] = sum(
                n for kind, n in status["sent"].items() if kind != "hello"
            )
        return sum(self._sent.values())


def perform(
    scenario: Scenario, protocol: str, flags: Sequence[str], addressing: str, timeout: float
) -> Iterator[Result]:
    with Lab(scenario.topology, flags, addressing) as lab:
        if scenario.conditions.loss:
            lab.fabric.set_loss(scenario.conditions.loss)
        yield from play(scenario, protocol, LabStage(lab, timeout))
