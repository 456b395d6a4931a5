"""What `routed lab up` does once the network stands."""

import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

from routed.cli.lab import remote
from routed.cli.lab.demo import converge
from routed.cli.reporter import Reporter
from routed.lab.event_collector import EventCollector
from routed.lab.lab import Lab
from routed.lab.network import names
from routed.lab.server import control_socket, http, metrics_proxy
from routed.lab.server.commands import LabCommands
from routed.lab.server.live_map import LiveMap
from routed.lab.server.requests import Requests
from routed.lab.settling import QUIET
from routed.scenario.settings import Settings

_BETWEEN_CATCH_UPS = 0.1  # so that the map follows the kernels, and their events do not pile up


def keep_running(
    lab: Lab,
    reporter: Reporter,
    name: str,
    engine: str,
    settings: Settings,
    for_commands: socket.socket,
    for_map: socket.socket | None,
    for_metrics: socket.socket | None,
    targets: Path | None,
) -> None:
    if for_metrics:
        lab.flags.append(metrics_proxy.DAEMON_FLAG)
    timeout = settings.time_limit
    lab.has_user, commands = True, LabCommands(lab, engine, settings)
    requests = Requests(lab, commands)
    control_socket.serve(for_commands, requests.answer)
    with ExitStack() as cleanup:
        # For good, so that no command is at work while the lab is taken apart.
        cleanup.callback(lab.turn.acquire, timeout=2)
        converge(lab, reporter, lab.start_all, timeout, requests.note_wait)
        commands.recording = recording = (
            cleanup.enter_context(closing(EventCollector(lab, is_live=True))).recording
            if for_map
            else None
        )
        sites = []
        if for_metrics:
            sites.append((for_metrics, metrics_proxy.application(lab, for_metrics)))
            address = f"http://127.0.0.1:{for_metrics.getsockname()[1]}"
            reporter.heading(f"Metrics: {address}/metrics/1 and so on, listed at {address}/targets")
            if targets:
                metrics_proxy.write_targets(lab, for_metrics, targets)
        if for_map and recording:
            recording.begin("the lab has started", time.monotonic())
            live = LiveMap(lab, commands, recording, for_map)
            sites.append((for_map, live.app))
            requests.map_address = live.address
            reporter.heading(f"Map: {live.address}")
        if sites:
            http.serve(sites)
        requests.is_up.set()
        reporter.heading("The lab is up until Ctrl-C. In another terminal, try:")
        far_end = names.host_names(lab.fabric.nodes)[list(lab.fabric.nodes)[-1]]
        for line in remote.suggestions(lab.topology, name, far_end, not lab.peer):
            reporter.say(line)
        while True:
            time.sleep(_BETWEEN_CATCH_UPS)
            if recording or time.monotonic() - lab.monitor.heard_at > QUIET:  # daemons come first
                with lab.turn:
                    lab.note_changes_by_hand()
