"""Carries out the commands sent to a running lab."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from typing import Any, Final, NoReturn

from routed.errors import UserError
from routed.inputs.toml_files import Section
from routed.lab.backend import LabBackend
from routed.lab.daemons.configuration import UserSettings
from routed.lab.lab import Lab
from routed.lab.server import status
from routed.lab.server.event_log import EventLog
from routed.lab.settling import Tell
from routed.scenario import events, files, runner
from routed.scenario.model import Event, Scenario
from routed.scenario.settings import Settings
from routed.topology import shaping
from routed.view.recording import Recording

_LINK_CHANGES: Final = ("cost", *shaping.READERS)


class _Request(Section):
    """An [[event]] of a scenario that has come as a command, and so from no file."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        super().__init__("", "", {key: value for key, value in table.items() if value is not None})

    def fail(self, key: str, cause: str) -> NoReturn:
        raise UserError(cause if key in ("", *files.ACTIONS) else f"{key}: {cause}")


class _Measurement:
    """A script's phase. It begins with a change, and ends with one that waits."""

    def __init__(self, lab: Lab, timeout: float) -> None:
        self.cleanup = ExitStack()
        self.log = self.cleanup.enter_context(closing(EventLog(lab)))
        self.backend = self.cleanup.enter_context(closing(LabBackend(lab, timeout)))
        self.log.watch()
        lab.monitor.expect(lab.true_routes)
        lab.monitor.catch_up()
        self.phase = runner.Phase(self.backend, ())


class LabCommands:
    """For several threads. While one command waits for the routes, others are carried out."""

    def __init__(self, lab: Lab, engine: str, settings: Settings) -> None:
        self.recording: Recording | None = None
        self._lab = lab
        self._engine = engine
        self._settings, self._timeout = settings, settings.time_limit
        self._measurement: _Measurement | None = None
        self._measured = 0  # phases so far

    def carry_out(self, request: Mapping[str, Any], tell: Tell | None = None) -> list[Any]:
        lab = self._lab
        with lab.turn:
            lab.note_changes_by_hand()
            lab.monitor.catch_up()
            match request:
                case {"command": "status"}:
                    return [status.status(lab)]
                case {"command": "links", "ends": [str(a), str(b)]}:
                    rows = status.links(lab)
                    return [rows[link] for link in lab.topology.links_between(a, b)]
                case {"command": "routes", "router": str(name)}:
                    return lab.show(lab.topology.router(name), "routes")
                case {"command": "show", "router": str(name), "subject": str(subject)}:
                    return lab.show(lab.topology.router(name), subject)
                case {"command": "settle", "measure": True} if self._measurement:
                    return [self._finish(self._measurement, tell)]
                case {"command": "settle"}:
                    return [self._await_routes(time.monotonic(), lab.checker.changes, tell)]
            event = self._event(request)
            for _, cost in event.costs:
                lab.check_cost(cost)
            is_fault = event.cut or event.silence or event.crash or event.stop or event.corrupt
            is_measured = request.get("measure")
            if is_fault and not self._measurement and (request.get("wait") or is_measured):
                lab.allow_time_for_bypasses(tell)
            if tell and request.get("wait"):
                tell(event.title)  # which ends a command whose client has gone meanwhile
            if is_measured and not self._measurement:
                self._measurement = _Measurement(lab, self._timeout)
            measurement = self._measurement if is_measured else None
            changes, began_at = lab.checker.changes, time.monotonic()
            if self.recording:
                self.recording.begin(event.title, began_at)
            try:
                self._apply(event, request, measurement)
            finally:
                if self.recording:
                    self.recording.note_faults()
            if not request.get("wait"):
                return []
            if measurement:
                return [self._finish(measurement, tell)]
            if event.corrupt:
                backend = LabBackend(lab, self._timeout)
                backend.tell = tell
                backend.wait(max(corruption.duration for _, corruption in event.corrupt))
            return [self._await_routes(began_at, changes, tell)]

    def _finish(self, measurement: _Measurement, tell: Tell | None) -> dict[str, Any]:
        lab, self._measurement, measurement.backend.tell = self._lab, None, tell
        self._measured += 1
        with measurement.cleanup:
            result = measurement.phase.finish(lab.topology.name, self._engine, 0, self._measured)
            if measurement.backend.failure:
                raise measurement.backend.failure
            if any(own.chooses_protocol for own in lab.user_settings.values()):
                running = {lab.show(name, "status")[0]["protocol"] for name in lab.awake_daemons()}
                result.protocol = "+".join(sorted(running))
            row = asdict(result) | asdict(self._settings)
            return {"seconds": result.settle_seconds, "row": row, "events": measurement.log.read()}

    def _await_routes(self, since: float, changes: int, tell: Tell | None) -> dict[str, float]:
        seconds = max(0, self._lab.settle(self._timeout, tell=tell) - since)
        return {"seconds": seconds, "changes": self._lab.checker.changes - changes}

    def _apply(
        self, event: Event, request: Mapping[str, Any], measurement: _Measurement | None
    ) -> None:
        if measurement:
            try:
                measurement.phase.apply(event)
            except UserError:
                self._measurement = None
                measurement.cleanup.close()
                raise
            if event.start:
                measurement.log.watch()
            return
        match request:
            case {"command": "cut", "down": True, "ends": [str(end), _]}:
                for link in event.cut:
                    self._lab.fabric.set_down(link, self._lab.topology.router(end))
            case {"command": "restart"}:
                self._restart(event.start[0], request)
            case _:
                runner.carry_out(event, self._lab)

    def _restart(self, name: str, request: Mapping[str, Any]) -> None:
        settings = self._lab.user_settings.get(name, UserSettings())
        if request.get("flags") is not None:
            settings = replace(settings, flags=list(map(str, request["flags"])))
        if request.get("config") is not None:
            settings = replace(settings, config=dict(request["config"]))
        if settings and self._lab.peer:
            self._lab.peer.refuse("--flags or --config")
        self._lab.restart(name, settings)

    def _event(self, request: Mapping[str, Any]) -> Event:
        """All but a restart and the change of one of several links is read as in a scenario."""
        topology, table = self._lab.topology, dict[str, Any]()
        changes = {name: request.get(name) for name in _LINK_CHANGES}
        match request:
            case {"command": "cut" | "heal" | "link" as verb, "link": int(link)}:
                cut = events.cut_one(topology, link)
                if verb == "link":
                    ends = topology.links[link].ends
                    return events.change_links(ends, [link], *files.link_change(_Request(changes)))
                return cut if verb == "cut" else Event("heal" + cut.title[3:], heal=cut.cut)
            case {"command": "restart", "router": str(name)}:
                return Event(f"restart {topology.router(name)}", start=(topology.router(name),))
            case {"command": "event", "event": dict(table)}:
                pass
            case {"command": "cut", "ends": ends}:
                table = {"silence" if request.get("silent") else "cut": ends}
            case {"command": "heal", "ends": ends}:
                table = {"heal": ends or "all"}
            case {"command": "link", "ends": ends}:
                table = {"link": ends, **changes}
            case {"command": "kill" | "stop" | "start" as verb, "router": name}:
                table = {"crash" if verb == "kill" else verb: name}
            case {"command": "join" | "leave" as verb, "routers": names, "group": group}:
                table = {verb: names, "group": group}
            case {"command": "corrupt", "router": name, "destination": destination}:
                table = {"corrupt": name, "destination": destination, "distance": 0}
            case _:
                raise UserError(f"the lab does not know the command {request['command']!r}")
        return files.read_event(_Request(table), Scenario(topology, topology.routers))
