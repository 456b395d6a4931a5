"""The daemons that can race.

All have 1 s hellos, and announce their IPv4 loopback address and the subnets of their links.
"""

import json
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Final, NamedTuple

from routed import __version__
from routed.inputs import engine_files
from routed.lab.daemons.launchers.babeld import Babeld
from routed.lab.daemons.launchers.base import Launcher, Router
from routed.lab.daemons.launchers.bird import Bird
from routed.lab.daemons.launchers.frr import Frr
from routed.lab.lab import Lab
from routed.lab.network.fabric import RACE
from routed.linux.routing.route_messages import PROTOCOL
from routed.protocol.messages.wire import MAX_COST
from routed.protocol.prefix import Prefix
from routed.topology.model import Topology


class Routed(Launcher):
    """A process of its own like the peers, and not forked from a warm one as in a lab."""

    name, kernel_protocol, largest_cost = "routed", PROTOCOL, MAX_COST

    def __init__(self, topology: Topology, engine: str, has_bypasses: bool) -> None:
        super().__init__(topology)
        self._engine, self._has_bypasses = engine, has_bypasses

    def version(self) -> str:
        return __version__

    def commands(self, router: Router) -> list[list[str]]:
        config = router.write(
            "routed.toml",
            f"router_id = {json.dumps(router.name, ensure_ascii=False)}",
            f"bypass = {str(self._has_bypasses).lower()}",
            f"redistribute.static = {str(bool(router.prefixes)).lower()}",
            *(f'[[interface]]\nmatch = "{x.name}"\ncost = {x.cost}' for x in router.interfaces),
        )
        routed = [sys.executable, "-P", "-m", "routed"]
        return [[*routed, "run", f"--protocol={self._engine}", f"--config={config}"]]


class Contender(NamedTuple):
    name: str
    launcher: Callable[[Topology], Launcher]
    timeout: float = 10.0  # seconds after which a recovery of up to 25 routers counts as failed
    pause: float = 0.3  # seconds between faults, beyond the quiet that ends each
    has_bypasses: bool = False

    def lab(
        self,
        topology: Topology,
        delays: Mapping[int, float] | None = None,
        announced: Mapping[str, Mapping[Prefix, int]] | None = None,
    ) -> Lab:
        return Lab(topology, (), RACE, announced, delays, daemon=self.launcher(topology))

    def timeout_in(self, lab: Lab) -> float:
        prefixes = sum(map(len, lab.announced.values()))
        return self.timeout * max(1, len(lab.topology.routers) / 25) + prefixes / 500


def _routed(name: str, engine: str, has_bypasses: bool = True) -> Contender:
    launcher = partial(Routed, engine=engine, has_bypasses=has_bypasses)
    return Contender(f"routed-{name}", launcher, has_bypasses=has_bypasses)


PEERS: Final = (
    Contender("frr", Frr),
    # It leaves 5 s between two updates of its own, whatever its configuration.
    Contender("bird", Bird, pause=4.0),
    Contender("babeld", Babeld, timeout=60.0),
)
ALL: Final = {
    contender.name: contender
    for contender in (
        *(_routed(engine, engine) for engine in ("rsp", "fdcd", "lsrp")),
        _routed("no-bypass", "rsp", has_bypasses=False),
        *PEERS,
    )
}
DEFAULT: Final = ("routed-rsp", *(peer.name for peer in PEERS))


def chosen(choice: str) -> Contender:
    """By its name, or routed with the engine in a user's file."""
    if engine_files.is_file(choice):
        return _routed(engine_files.name_of(choice), choice)
    return ALL[choice]
