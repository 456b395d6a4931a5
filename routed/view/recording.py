"""What every router did after each fault, kept for replay.

A *subject* is something with a tree to draw: `router:ID`, `group:ADDRESS` or `pin:A - B`. Trees
come from the daemons' events, and routes from the kernels. Another routing daemon has only routes.
"""

import threading
from collections.abc import Callable, Collection, Mapping
from typing import Any, Final

from routed.checking.forwarding import Forwarding
from routed.protocol import prefix as prefixes
from routed.protocol.event_fields import STATE
from routed.protocol.prefix import Prefix
from routed.protocol.routing import tree_names
from routed.view.bypass_history import Bypass, BypassHistory
from routed.view.destinations import Destinations
from routed.view.phase import Event, Phase, Step, TreeState
from routed.view.phase import Faults as Faults
from routed.view.route_history import Change, RouteHistory, route_in_use

MOST_STEPS: Final = 5000  # of one subject in one phase
LONGEST_SILENCE: Final = 10.0  # within one phase
# Timers can hold up the first step, and any step of a daemon that tells of no trees.
_LONGEST_TIMER: Final = 30.0
_LEAD_IN: Final = 2.0  # the first news of a change need not be of its first step
_COMMAND_MILLISECONDS: Final = 1000  # in which a change of the faults counts as the last event's


class Recording:
    """Safe to use from several threads."""

    def __init__(self, faults: Callable[[], Faults], is_live: bool = False) -> None:
        """A live recording keeps only its last phase, and begins new ones by itself."""
        self.phases: list[Phase] = []
        self.version = 0
        self.only: Collection[str] | None = None  # the destinations to follow, if not all
        self._faults = faults
        self._is_live = is_live
        self._noted_at = 0.0
        self._forwarding = Forwarding(())
        self._destinations = Destinations(self._forwarding)
        self._routes = RouteHistory()
        self._lock = threading.RLock()

    def follow(self, forwarding: Forwarding) -> None:
        """Take the kernels' tables as they are. `note_route` must hear of every later change."""
        self._forwarding, self._destinations = forwarding, Destinations(forwarding)
        for router in forwarding.routes:
            self.note_route(router, None, 0)

    def begin(self, title: str, now: float) -> None:
        faults = self._faults()
        with self._lock:
            last = self.phases[-1] if self.phases else None
            present = {s: t for s, t in last.after.items() if not _has_ended(s, t)} if last else {}
            before, after = ({s: dict(tree) for s, tree in present.items()} for _ in range(2))
            faults = _with_all_costs(faults, last.faults) if last else faults
            bypasses = BypassHistory(last.bypasses if last else None)
            self._routes = RouteHistory(self._routes)
            events = [Event(0, None, faults)]
            self.phases.append(
                Phase(title, now, before, faults, events, bypasses, self._routes, after=after)
            )
            if self._is_live:
                del self.phases[:-1]
            self.version += 1

    def note_event(self, title: str, when: float) -> None:
        """One of a scenario's events has been carried out. A phase may have several."""
        phase, faults = self.phases[-1], self._faults()
        with self._lock:
            faults = _with_all_costs(faults, phase.faults)
            for router in set(faults.down) - set(phase.faults.down):
                self.forget(router, when)
            if phase.events[0].title is None:
                phase.events.clear()
            phase.events.append(Event(phase.milliseconds(when), title, faults))
            self.version += 1

    def note_faults(self, now: float | None = None) -> None:
        """With a time, a change that comes long after the last event is an event of its own."""
        with self._lock:
            phase = self.phases[-1]
            last, faults = phase.events[-1], _with_all_costs(self._faults(), phase.faults)
            if self._destinations.learn_owners() or faults != last.faults:
                self.version += 1
            if faults == last.faults:
                return
            at = last.milliseconds if now is None else phase.milliseconds(now)
            is_later = at > max(last.milliseconds, phase.zero) + _COMMAND_MILLISECONDS
            if is_later and len(phase.events) < MOST_STEPS:
                phase.events.append(Event(at, None, faults))
            else:
                phase.events[-1] = last._replace(faults=faults)

    def note(self, router: str, when: float, event: Mapping[str, Any], link: int | None) -> None:
        """Takes the events of `routed watch --json`."""
        match event["event"]:
            case "rule" if self._is_followed(event["destination"]):
                subject = f"router:{event['destination']}"
                state = TreeState(event["status"], event["distance"], event["parent"], link)
            case "group":
                subject = f"group:{event['group']}"
                state = TreeState(event["status"], None, event["parent"], link, event["member"])
            case "pin":
                subject, status = (
                    f"pin:{' - '.join(event['ends'])}",
                    "on" if event["pinned"] else "off",
                )
                state = TreeState(status, None, event["next"], link, router in event["ends"])
            case "bypass" if link is not None:
                self._note_bypass(when, Bypass.of_event(router, link, event))
                return
            case _:
                return
        with self._lock:
            self._record(subject, when, Step(0, router, event["rule"], state))

    def _is_followed(self, destination: str) -> bool:
        """A handover tree is not: it lasts a moment, and no router's loopback follows it."""
        if self.only is not None:
            return destination in self.only
        return tree_names.is_router(destination) or tree_names.is_ipv6(destination)

    def note_route(self, router: str, prefix: Prefix | None, when: float) -> None:
        """The kernel may now forward the prefix, or with None any prefix, in another way."""
        with self._lock:
            if prefix is None:
                for each in {*self._routes.present, *self._forwarding.routes[router]}:
                    self.note_route(router, each, when)
                if self._is_live and self.phases:
                    self.note_faults(when)  # a link has changed, perhaps by hand
            elif self.only is None or self._destinations.router_at(prefix) in self.only:
                route = route_in_use(self._forwarding, router, prefix)
                if self._routes.is_news(router, prefix, route):
                    milliseconds = self._note_activity(when) if self.phases else -1
                    self._routes.note(prefix, Change(milliseconds, router, route))
                    self.version += 1

    def _note_activity(self, when: float) -> float:
        """Begins a new phase if the last one is long over. Returns the time within the phase."""
        phase = self.phases[-1]
        is_underway = phase.after and (phase.steps or phase.routes.changes)
        silence = when - max(self._noted_at, phase.began_at)
        if self._is_live and silence > (LONGEST_SILENCE if is_underway else _LONGEST_TIMER):
            faults_before = phase.faults
            self.begin("later changes", when - _LEAD_IN)
            phase = self.phases[-1]
            phase.faults_before = faults_before
            phase.zero = phase.milliseconds(when)
        self._noted_at = max(self._noted_at, when)
        if (milliseconds := phase.milliseconds(when)) >= 0:
            phase.zero = min(phase.zero, milliseconds)
        return milliseconds

    def _note_bypass(self, when: float, bypass: Bypass) -> None:
        with self._lock:
            if bypass.state == "active":  # the first news of a failure
                self._note_activity(when)
            phase = self.phases[-1]
            phase.bypasses.note(phase.milliseconds(when), bypass)
            self.version += 1

    def _record(self, subject: str, when: float, step: Step) -> None:
        if (
            step.rule == STATE
            and self.phases[-1].after.get(subject, {}).get(step.router) == step[3]
        ):
            return
        has_started = step.router in self.phases[-1].faults_before.down
        is_news = step.rule != STATE or not self._is_live or has_started
        # Also negative if it was still on its way when the phase began.
        milliseconds = self._note_activity(when) if is_news else -1
        phase = self.phases[-1]
        phase.after.setdefault(subject, {})[step.router] = step.state
        self.version += 1
        if milliseconds < 0:
            phase.before.setdefault(subject, {})[step.router] = step.state
        elif len(steps := phase.steps.setdefault(subject, [])) < MOST_STEPS:
            steps.append(step._replace(milliseconds=milliseconds))
        else:
            phase.omitted[subject] = phase.omitted.get(subject, 0) + 1

    def forget(self, router: str, when: float) -> None:
        """Its daemon has ended, or is about to tell its whole state again."""
        with self._lock:
            phase = self.phases[-1]
            for tree in phase.after.values():
                tree.pop(router, None)
            phase.bypasses.forget(router, phase.milliseconds(when))
            self.version += 1

    def activity(self, phase: Phase) -> dict[str, int]:
        """For each subject, the number of its rules and of the changes of its routes."""
        with self._lock:
            subjects = {*phase.after, *self._destinations.subjects_among(phase.routes.present)}
            return {
                subject: len(phase.steps.get(subject, ()))
                + len(phase.routes.changes.get(self._destinations.address(subject), ()))
                for subject in sorted(subjects)
            }

    def describe(
        self, phase: Phase, subjects: Collection[str], router: str | None = None
    ) -> dict[str, Any]:
        """As the page reads it: all about the subjects, and the whole table of the router."""
        with self._lock:
            known, activity = self._destinations, self.activity(phase)
            known.learn_owners()
            trees = {s: phase.describe_tree(s, router) for s in activity} if router else {}
            trees |= {subject: phase.describe_tree(subject) for subject in subjects}
            roots = {known.root(subject) for subject in subjects}
            routes = [
                {
                    "prefix": prefixes.show(prefix),
                    "owners": owners,
                    **phase.routes.describe(prefix, None if is_whole else router),
                }
                for prefix in sorted(phase.routes.present, key=prefixes.sort_key)
                for owners in [known.owners(prefix)]
                if (is_whole := not roots.isdisjoint(owners)) or router
            ]
            return {
                "title": phase.title,
                "began": phase.began_at,
                "zero": phase.zero,
                "faultsBefore": phase.faults_before._asdict(),
                "faults": phase.faults._asdict(),
                "events": [(at, title, faults._asdict()) for at, title, faults in phase.events],
                "activity": activity,
                "bypasses": phase.bypasses.describe(),
                "subjects": {s: tree | known.describe(s) for s, tree in trees.items()},
                "routes": routes,
            }


def _has_ended(subject: str, tree: Mapping[str, TreeState]) -> bool:
    """An IPv6 tree does when every link has IPv6 again."""
    return tree_names.is_ipv6(subject) and all(s.status == "isolated" for s in tree.values())


def _with_all_costs(faults: Faults, earlier: Faults) -> Faults:
    return faults._replace(costs={**earlier.costs, **faults.costs})
