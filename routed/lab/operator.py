"""Carries out the commands sent to a running lab."""

import socket
import time
from collections.abc import Mapping
from typing import Any

from routed.errors import UserError
from routed.lab import remote
from routed.lab.lab import Lab
from routed.protocol import prefix


class Operator:
    def __init__(self, lab: Lab, timeout: float) -> None:
        self._lab = lab
        self._timeout = timeout

    def answer(self, request: Mapping[str, Any], connection: socket.socket) -> list[Any]:
        lab, topology = self._lab, self._lab.topology
        match request:
            case {"command": "status"}:
                return [self._status()]
            case {"command": "logs", "router": str(name)}:
                return [lab.logs[topology.router(name)].read()]
            case {"command": "enter", "router": str(name)}:
                host = lab.fabric.hosts[topology.router(name)]
                remote.lend_namespace(connection, host.namespace.descriptor)
                return []
            case {"command": "down"}:
                raise KeyboardInterrupt
        changes, began_at = lab.referee.changes, time.monotonic()
        self._change(request)
        if not request.get("wait"):
            return []
        seconds = max(0, lab.settle(self._timeout) - began_at)
        return [{"seconds": seconds, "changes": lab.referee.changes - changes}]

    def _change(self, request: Mapping[str, Any]) -> None:
        lab, topology = self._lab, self._lab.topology
        match request:
            case {"command": "cut", "ends": [str(a), str(b)]}:
                for link in topology.links_between(a, b):
                    (lab.block if request.get("silent") else lab.cut)(link)
            case {"command": "heal", "ends": [str(a), str(b)]}:
                for link in topology.links_between(a, b):
                    lab.heal(link)
            case {"command": "heal", "ends": []}:
                for link in sorted(lab.fabric.broken_links()):
                    lab.heal(link)
                lab.start_all()
            case {"command": "kill" | "stop" | "start" as verb, "router": str(name)}:
                {"kill": lab.crash, "stop": lab.stop, "start": lab.start}[verb](
                    topology.router(name)
                )
            case _:
                raise UserError(f"the lab does not know the command {request['command']!r}")

    def _status(self) -> dict[str, Any]:
        lab, fabric = self._lab, self._lab.fabric
        lab.recorder.catch_up()
        blocked = fabric.broken_links() - fabric.cut_links
        return {
            "topology": lab.topology.name,
            "routers": [
                {
                    "router": name,
                    "addresses": [prefix.show_address(own[:-1]) for own in host.loopbacks],
                    "running": name in lab.daemons and lab.daemons[name].exit_code() is None,
                }
                for name, host in fabric.hosts.items()
            ],
            "links": [
                {
                    "ends": link.ends,
                    "interfaces": [fabric.hosts[end].ports[index].name for end in link.ends],
                    "cost": link.cost,
                    "state": "cut"
                    if index in fabric.cut_links
                    else "silent"
                    if index in blocked
                    else "up",
                }
                for index, link in enumerate(lab.links)
            ],
            "mismatches": lab.mismatches(),
            "route_changes": lab.referee.changes,
            "loops": [str(loop) for _, loop in lab.referee.loops],
        }
