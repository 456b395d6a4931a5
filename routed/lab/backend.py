"""A scenario on real daemons."""

import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress

from routed.control.client import ask
from routed.errors import UserError
from routed.lab.event_collector import EventCollector
from routed.lab.lab import Lab, NotSettled
from routed.lab.network.stream import Stream
from routed.lab.settling import Tell
from routed.scenario import crossings
from routed.scenario.message_counts import Sent
from routed.scenario.model import Event
from routed.scenario.runner import Backend, Result


class LabBackend(Backend):
    def __init__(
        self,
        lab: Lab,
        timeout: float,
        collector: EventCollector | None = None,
        sends_streams: bool = False,
    ) -> None:
        self._collector, self.recording = collector, collector.recording if collector else None
        self.routers = self._lab = lab
        self.tell: Tell | None = None
        self.failure: NotSettled | None = None  # why the last phase did not settle
        self._timeout = timeout
        self._sends_streams = sends_streams
        self._of_phase = ExitStack()

    def close(self) -> None:
        """Ends what runs beside a phase."""
        self._of_phase.close()

    def now(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._lab.sleep(min(left, 1.0))
            if self.tell:
                self.tell("the corruption lasts")

    @contextmanager
    def changing(self) -> Iterator[None]:
        lab = self._lab
        if lab.has_user:
            # The truth is surveyed when the monitor catches up, which may be within the event.
            lab.monitor.expect(lab.true_routes)
            yield
            lab.monitor.expect(lab.true_routes)
        else:
            lab.monitor.expect(lambda: truth())
            yield
            truth = lab.truth_as_of_now()

    def settle(self) -> float | None:
        try:
            ended_at = self._lab.settle(self._timeout, tell=self.tell)
        except NotSettled as failure:
            self.failure = failure
            return None
        self._lab.allow_time_for_bypasses(self.tell)
        if self._collector:
            self._collector.finish_phase()
        self._lab.monitor.catch_up()
        return ended_at

    def sent(self) -> Sent | None:
        """It needs no turn at the lab, and so may be called from any thread."""
        if self._lab.peer:
            return None
        sent: dict[Hashable, Mapping[str, int]] = {}
        for name in self._lab.awake_daemons():
            with suppress(UserError):
                (status,) = ask(self._lab.connect(name), "show", subject="status")
                sent[status["pid"]] = status["sent"]
        return sent

    def running(self) -> list[str]:
        return list(self._lab.daemons)

    def route_changes(self) -> Mapping[str, int]:
        return self._lab.monitor.changes_to_routers

    def routes_changed_at(self) -> float:
        return self._lab.monitor.heard_at  # which needs no catching up

    def keep_calling(self, look: Callable[[float], float | None]) -> None:
        def run() -> None:
            while (due := look(time.monotonic())) and not ended.wait(due - time.monotonic()):
                pass

        ended, thread = threading.Event(), threading.Thread(target=run, name="counts", daemon=True)
        thread.start()
        self._of_phase.callback(thread.join)
        self._of_phase.callback(ended.set)

    def observe(self, events: Sequence[Event]) -> Callable[[Result], None]:
        stream = self._start_stream(events) if self._sends_streams else None

        def complete(result: Result) -> None:
            if self._collector and not result.settled:
                self._collector.finish_phase()
            if stream:
                result.stream = f"{stream.source} > {stream.target}"
                try:
                    result.sent_packets, result.lost_packets, *_ = stream.stop()
                except UserError as error:  # the other measures hold all the same
                    self._lab.warn(f"no packets were counted: {error}")
            self.close()

        return complete

    def _start_stream(self, events: Sequence[Event]) -> Stream | None:
        lab = self._lab
        pair = crossings.most_affected(lab.links, lab.daemons, lab.fabric.broken_links(), events)
        if pair is None:
            return None
        stream = Stream(lab.fabric, *pair)
        self._of_phase.callback(stream.abandon)
        stream.await_sent(20)
        return stream


@contextmanager
def lab_backend(lab: Lab, timeout: float, is_recorded: bool) -> Iterator[LabBackend]:
    with ExitStack() as cleanup:
        collector = cleanup.enter_context(closing(EventCollector(lab))) if is_recorded else None
        yield cleanup.enter_context(closing(LabBackend(lab, timeout, collector, True)))
