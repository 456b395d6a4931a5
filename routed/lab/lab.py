"""One real daemon per router of a topology, judged by the true shortest paths."""

import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, Final, Self

from routed.checking import group_oracle, oracle
from routed.control.client import NobodyListens, ask, connect_to_daemon
from routed.daemon.configuration.settings import MAIN_TABLE
from routed.daemon.kernel import nft_tables
from routed.errors import UserError
from routed.lab import pace, settling, truth
from routed.lab.daemons import configuration, peers
from routed.lab.daemons.configuration import UserSettings
from routed.lab.daemons.fork_server import CONFIG_DESCRIPTOR, ForkServer
from routed.lab.daemons.launchers.base import Launcher
from routed.lab.daemons.processes import MemoryFile, Process, release_together
from routed.lab.judge import Judge
from routed.lab.network import probes, survey
from routed.lab.network.fabric import Fabric
from routed.lab.network.route_monitor import RouteMonitor
from routed.lab.settling import NotSettled as NotSettled
from routed.lab.settling import Progress, Tell
from routed.linux.nft.nft_program import owned_tables_persist
from routed.linux.routing.route_messages import PROTOCOL
from routed.linux.routing.routes import KernelRoutes
from routed.protocol import prefix
from routed.protocol.corruption import Corruption
from routed.protocol.prefix import Address, Prefix
from routed.topology.model import Hop, Routes, Topology
from routed.topology.shaping import ShapeChange

STARTUP_TIMEOUT: Final = 120.0
NO_BYPASS_FLAG: Final = "--no-bypass"
_ENDED_ON_PURPOSE: Final = (0, -signal.SIGTERM, -signal.SIGKILL)


class Lab:
    """Needs the privileges that `sandbox.enter` gives."""

    def __init__(
        self,
        topology: Topology,
        flags: Sequence[str] = (),
        addressing: str = "unnumbered",
        announced: Mapping[str, Mapping[Prefix, int]] | None = None,
        delays: Mapping[int, float] | None = None,
        hosts: bool = False,
        daemon: str | Launcher = "routed",
        hello_interval: float = 1.0,
        fork_server: ForkServer | None = None,
    ) -> None:
        """Every daemon gets the `flags`. `announced` adds to the routers' connected prefixes.

        `delays` are in seconds one way, by link. `hosts` puts a plain host behind each router.
        Another `daemon` than routed takes no flags, but the `hello_interval`. A race gives a
        launcher for it, and for routed too. Labs that share a `fork_server` start sooner.
        """
        self.topology = topology
        self.links = list(topology.links)  # with their costs as they are now
        self.flags = list(flags)
        self.user_settings: dict[str | None, UserSettings] = {}  # by router; None is for all
        self.has_user = False  # who may change anything in the routers, so it is taken as found
        self.turn = threading.Condition()  # for threads that share the lab; `sleep` lets go of it
        self.warn: Callable[[str], None] = lambda text: print(text, file=sys.stderr)
        self._recosted: set[int] = set()
        self.announced = dict(announced or {})
        self.members: dict[Address, set[str]] = {}
        self._pins: dict[str, list[str]] = {}
        self.programs: dict[str, Sequence[str]] = {}  # by router: another release's `routed`
        self.daemons: dict[str, Process] = {}  # those that should be running
        self.peer: peers.PeerDaemons | None = None
        with ExitStack() as cleanup:
            if daemon == "routed":  # first, so that it warms up while the network is built
                self._fork_server = fork_server or cleanup.enter_context(closing(ForkServer()))
            self.fabric = cleanup.enter_context(
                closing(Fabric(topology, addressing, delays, hosts))
            )
            if daemon != "routed":
                if isinstance(daemon, str):
                    daemon = peers.launcher_for(daemon, self.fabric, hello_interval)
                self.peer = peers.PeerDaemons(daemon, self.fabric, hello_interval, self.announced)
                cleanup.callback(self.peer.close)
            protocols = [self.peer.kernel_protocol if self.peer else PROTOCOL]
            self.monitor = cleanup.enter_context(closing(RouteMonitor(self.fabric, protocols)))
            self.logs, self._configs = (
                {name: cleanup.enter_context(closing(MemoryFile())) for name in topology.routers}
                for _ in range(2)
            )
            cleanup.callback(self._kill_all)
            self._cleanup = cleanup.pop_all()
        self.checker = self.monitor.checker
        self.judge = Judge(self.monitor, is_exact=not self.peer)

    @property
    def daemon_name(self) -> str:
        return self.peer.name if self.peer else "routed"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _kill_all(self) -> None:
        for process in self.daemons.values():
            process.send(signal.SIGKILL)
        for process in self.daemons.values():
            process.wait()

    def sleep(self, seconds: float) -> None:
        with self.turn:
            self.turn.wait(seconds)

    def cut(self, link: int) -> None:
        self.fabric.cut(link)

    def switch(self, links: Iterable[int], up: bool) -> None:
        self.fabric.switch(dict.fromkeys(links, up))

    def block(self, link: int, senders: Sequence[str] | None = None) -> None:
        self.fabric.block(link, senders)

    def heal(self, link: int) -> None:
        self.fabric.heal(link)
        if self.has_user:
            self.fabric.bring_up(link)

    def shape(self, link: int, change: ShapeChange) -> None:
        self.fabric.shape(link, change)

    def start_all(self, names: Iterable[str] | None = None, flags: Sequence[str] = ()) -> None:
        missing = [
            name
            for name in dict.fromkeys(self.topology.routers if names is None else names)
            if name not in self.daemons and not self._has_users_own_daemon(name)
        ]
        if self.peer:
            self.daemons |= self.peer.start({n: self._costs(n) for n in missing}, self.logs)
        else:
            release_together(self._fork(name, flags) for name in missing)

    def start(self, name: str, *flags: str) -> None:
        self.start_all([name], flags)

    def _fork(self, name: str, flags: Sequence[str]) -> Process:
        arguments = ["run", survey.ROUTED_INTERFACES, f"--router-id={name}", "--allow-corrupt"]
        arguments.append(f"--config=/proc/self/fd/{CONFIG_DESCRIPTOR}")
        arguments += [*self._settings(name).with_lab_flags(self.flags), *flags]
        groups = (group for group, names in self.members.items() if name in names)
        arguments += (f"--join={prefix.show_address(group)}" for group in groups)
        namespace, config = self.fabric.hosts[name].namespace, self._write_config(name)
        log, program = self.logs[name], self.programs.get(name, ())
        self.daemons[name] = self._fork_server.start(namespace, arguments, log, config, program)
        return self.daemons[name]

    def _has_users_own_daemon(self, name: str) -> bool:
        if self.has_user and not self.peer:
            with suppress(NobodyListens), self.connect(name):
                return True
        return False

    def restart(self, name: str, settings: UserSettings) -> None:
        """If the daemon does not start with these settings, it gets its old ones back."""
        if name not in self.daemons and self._has_users_own_daemon(name):
            raise UserError(f"the daemon in {name} was started by hand; end it there first")
        old, self.user_settings[name] = self.user_settings.get(name, UserSettings()), settings
        self.stop(name)
        self.start(name)
        try:
            if not self.peer:
                self.show(name, "status")
        except UserError:
            self.user_settings[name] = old
            self.start(name)
            raise

    def _settings(self, name: str) -> UserSettings:
        common, own = (self.user_settings.get(key, UserSettings()) for key in (None, name))
        return common.under(own)

    def _needs_routed(self, what: str) -> None:
        if self.peer and self.peer.name != "routed":
            self.peer.refuse(what)

    def _costs(self, name: str) -> dict[int, int]:
        return {link: self.links[link].cost for link in self.fabric.hosts[name].ports}

    def _write_config(self, name: str) -> MemoryFile:
        """A user's costs override those of the topology, but not one that was set later."""
        ports, extras = self.fabric.hosts[name].ports, self.announced.get(name, {}).items()
        sections = {n: {"match": ports[n].name, "cost": c} for n, c in self._costs(name).items()}
        towards_host = [configuration.HOST_SECTION] * (name in self.fabric.host_subnets)
        config: dict[str, Any] = {
            "announce": [f"{prefix.show(p)}={metric}" for p, metric in extras],
            "pin": self._pins.get(name, []),
            "interface": [*sections.values(), *towards_host],
        }
        recosted = {"interface": [s for link, s in sections.items() if link in self._recosted]}
        for layer in (self._settings(name).config, recosted):
            config = configuration.merge(config, layer)
        self._configs[name].write(configuration.as_toml(config))
        return self._configs[name]

    def check_cost(self, cost: int) -> None:
        if self.peer:
            self.peer.check_cost(cost)

    def set_cost(self, link: int, cost: int) -> None:
        self.check_cost(cost)
        self.links[link] = self.links[link]._replace(cost=cost)
        self._recosted.add(link)
        for name in self.daemons.keys() & self.links[link].ends:
            if self.peer:
                self.peer.set_costs(name, self._costs(name))
            else:
                self._write_config(name)
                self.ask(name, "reload")

    def reload(self) -> None:
        """Give all daemons the costs of `links` by SIGHUP, as nearly at once as can be."""
        self._needs_routed("a reload")
        for name in self.daemons:
            self._write_config(name)
        for process in self.daemons.values():
            process.send(signal.SIGHUP)

    def pin(self, a: str, b: str) -> None:
        """Before the two are started."""
        self._needs_routed("a pin")
        if a == b:
            raise UserError(f"a pin joins two different routers, but both are {a}")
        for end, other in ((a, b), (b, a)):
            self._pins.setdefault(end, []).append(other)

    def corrupt(self, name: str, corruption: Corruption) -> None:
        self._needs_routed("corrupting a router")
        self.ask(name, "corrupt", lie=corruption._asdict())

    def join(self, name: str, group: Address) -> None:
        self._needs_routed("a multicast group")
        if name in self.daemons:
            self.ask(name, "join", group=prefix.show_address(group))
        self.members.setdefault(group, set()).add(name)

    def leave(self, name: str, group: Address) -> None:
        if name in self.daemons:
            self.ask(name, "leave", group=prefix.show_address(group))
        self.members.get(group, set()).discard(name)

    def crash(self, name: str) -> None:
        """Kill the daemon. Its links stay up, and its kernel forwards with the routes it had."""
        self.end(name, signal.SIGKILL)

    def wipe(self, name: str) -> None:
        """Remove what a dead daemon left in the kernel."""
        if self.peer:
            self.peer.wipe(name)
        else:
            KernelRoutes(self.fabric.hosts[name].commands, MAIN_TABLE).reconcile()
            with self.fabric.hosts[name].namespace.entered():
                nft_tables.remove_orphans()

    def stop(self, name: str) -> None:
        self.end(name, signal.SIGTERM)

    def end(self, name: str, number: signal.Signals) -> None:
        if process := self.daemons.pop(name, None):
            process.send(number)
            process.send(signal.SIGCONT)  # in case a user has suspended it
            process.wait()
            self._note_end(name)

    def _note_end(self, name: str) -> None:
        """The kernel removes a dead daemon's tables without an event, unless they persist."""
        if not owned_tables_persist() or self.programs.get(name):
            self.monitor.forget_rules(name)

    def connect(self, name: str) -> socket.socket:
        with self.fabric.hosts[name].namespace.entered():
            connection = connect_to_daemon()
        connection.settimeout(pace.wait_for_answer(len(self.daemons)))
        return connection

    def ask(self, name: str, command: str, **arguments: Any) -> list[Any]:
        """Waits for a daemon that is still starting."""
        self._needs_routed(f"`{command}`")
        give_up_at = time.monotonic() + STARTUP_TIMEOUT
        while name in self.daemons and time.monotonic() < give_up_at:
            with suppress(NobodyListens):
                return list(ask(self.connect(name), command, **arguments))
            self.check_daemons()
            self.sleep(0.02)
        raise UserError(f"the daemon of {name} is not running")

    def show(self, name: str, subject: str) -> list[Any]:
        return self.ask(name, "show", subject=subject)

    def awake_daemons(self) -> list[str]:
        """Without those that a user has killed or suspended."""
        daemons = self.daemons.copy().items()  # other threads call this too
        return [name for name, process in daemons if not self.has_user or _is_awake(process)]

    def situation(self) -> truth.Situation:
        if not (self.has_user or any(self.user_settings.values())):
            return self._as_built()
        running, policies = self.awake_daemons(), {}
        for name in () if self.peer else self.fabric.hosts:
            if name in running or name not in self.daemons:  # a user may have started that one
                with suppress(UserError):
                    if policy := self._policy(name):
                        policies[name] = policy
        running += policies.keys() - self.daemons.keys()
        return truth.as_found(self.fabric, self.links, running, policies)

    def _policy(self, name: str) -> truth.Policy | None:
        def show(subject: str) -> list[Any]:
            connection = self.connect(name)
            if name not in self.daemons:  # it may be suspended, for all that the lab can tell
                connection.settimeout(1)
            return list(ask(connection, "show", subject=subject))

        is_usual = name in self.daemons and not self._settings(name)
        rows = show("interfaces") if is_usual else []
        if (
            is_usual
            and not any(r["drained"] or not r["forwarding"] for r in rows)
            and not show("services")
        ):
            return None
        return truth.read_policy(self.fabric, name, show)

    def _as_built(self) -> truth.Situation:
        situation = truth.as_built(self.fabric, self.links, self.daemons)
        for name, connected in situation.announced.items():
            connected.update(self.announced.get(name, {}))
        return situation

    def true_routes(self) -> dict[str, Routes]:
        return self.situation().true_routes()

    def truth_as_of_now(self) -> Callable[[], dict[str, Routes]]:
        """Puts off the work, and asks nobody, so that it does not compete with the daemons."""
        return self._as_built().true_routes

    def mismatches(self) -> list[str]:
        """Between the kernels' tables, read afresh, and the true routes."""
        return self.judge.mismatches(self.true_routes())

    def graph(self) -> group_oracle.Network:
        situation = self.situation()
        return oracle.graph(situation.announced, situation.links)

    def groups(self) -> tuple[dict[Address, set[str]], dict[Address, dict[str, Hop | None]]]:
        """The members and the trees, as each daemon tells of itself."""
        members: dict[Address, set[str]] = {}
        trees: dict[Address, dict[str, Hop | None]] = {}
        for name in self.awake_daemons():
            links = self.fabric.hosts[name].links_by_name()
            for row in self.show(name, "groups"):
                group = prefix.parse_group(row["group"])
                if row["member"]:
                    members.setdefault(group, set()).add(name)
                if row["status"] == "on":
                    parent = Hop(links[row["interface"]], row["parent"]) if row["parent"] else None
                    trees.setdefault(group, {})[name] = parent
        return members, trees

    def group_weight(self) -> int | None:
        trees = self.groups()[1].values() if self.members else ()
        return sum(group_oracle.weight(self.graph(), t) for t in trees) if self.members else None

    def settle(
        self, timeout: float = 60.0, progress: Progress | None = None, tell: Tell | None = None
    ) -> float:
        """Wait until every kernel table is true. Return the time of the last change to any."""
        give_up_at = time.monotonic() + timeout
        settling.await_routes(self, timeout, progress, tell)
        groups_at = settling.await_groups(self, give_up_at, tell) if self.members else 0
        return max(self.checker.changed_at, groups_at)

    def await_bypasses(self, timeout: float = 60.0, tell: Tell | None = None) -> None:
        """Wait until every link that can have a bypass has it, about a second after the routes."""
        settling.await_bypasses(self, timeout, tell)

    @property
    def has_bypasses(self) -> bool:
        return not self.peer and NO_BYPASS_FLAG not in self.flags

    def allow_time_for_bypasses(self, tell: Tell | None = None) -> None:
        """So that a fault meets the network as it normally is. Trouble is left to `settle`."""
        if self.has_bypasses and all(p.exit_code() is None for p in self.daemons.values()):
            with suppress(UserError):
                self.await_bypasses(pace.wait_for_bypasses(len(self.daemons)), tell)

    def note_changes_by_hand(self) -> None:
        """Daemons that a user has stopped or killed, and cut links that a user has set up again."""
        if not self.has_user:
            return
        for name, process in list(self.daemons.items()):
            if process.exit_code() in _ENDED_ON_PURPOSE:
                del self.daemons[name]
                self._note_end(name)
        self.monitor.catch_up()
        for link in self.fabric.cut_links - self.monitor.forwarding.no_carrier:
            # The kernels are asked, as the news of the cut itself may still be on its way.
            if all(
                survey.port_has_carrier(self.fabric.hosts[r], link) for r in self.links[link].ends
            ):
                self.fabric.switch({link: True})

    def check_daemons(self) -> None:
        self.note_changes_by_hand()
        for name, process in self.daemons.items():
            if (code := process.exit_code()) is not None:
                del self.daemons[name]
                ending = "\n".join(self.logs[name].read().splitlines()[-15:])
                raise UserError(f"the daemon of {name} exited with status {code}:\n{ending}")

    def ping(self, source: str, target: str, version: int = 4) -> probes.Reply | None:
        return probes.ping(
            self.fabric.nodes[source].namespace, *self._ends(source, target, version)
        )

    def trace(self, source: str, target: str, version: int = 4) -> list[str] | None:
        """The routers that real packets pass, both ends included."""
        namespace = self.fabric.nodes[source].namespace
        path = probes.trace(namespace, *self._ends(source, target, version))
        return None if path is None else [source, *map(self.fabric.owner, path)]

    def _ends(self, source: str, target: str, version: int) -> tuple[bytes, bytes]:
        one, other = (self.fabric.nodes[end].loopbacks[version == 6] for end in (source, target))
        return one[:-1], other[:-1]


def _is_awake(process: Process) -> bool:
    if process.exit_code() is not None:
        return False
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2][0] != "T"
