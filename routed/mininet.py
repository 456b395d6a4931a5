"""routed in Mininet: a router node, and a network for any TOPOLOGY. See docs/mininet.md."""

import inspect
import json
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Node
from mininet.nodelib import LinuxBridge
from mininet.topo import Topo

from routed.control.client import NobodyListens, ask, connect_to_daemon
from routed.errors import UserError
from routed.lab.daemons.processes import launch_until_exit
from routed.lab.network import sandbox
from routed.lab.network.fabric import check_size, subnet
from routed.linux.host import flow_hashing, sysctl
from routed.protocol.prefix import show_address
from routed.topology import sources
from routed.topology.model import loopback_address

__all__ = ["RoutedTopo", "Router", "build_network", "isolate", "wait_for_convergence"]

_QUIET = 0.5
_LINK_TIMEOUT = 20.0  # after which a link that has not come up is taken to be broken
_SPARE_INDEXES = count(1 << 20)  # of interfaces, above any that the kernel gives out


class Router(Node):  # type: ignore[misc]
    """A node that forwards and runs routed. Add it with `net.addHost(name, cls=Router, ip=None)`.

    Further parameters: `flags` for `routed run`, `router_id`, a `loopback` address, and
    `wait=False` to let the network start before it has converged. It serves multicast to hosts
    unless it has `igmp=False`. A link takes `cost`.
    """

    def __init__(self, name: str, **params: Any) -> None:
        self._daemon: subprocess.Popen[bytes] | None = None
        self._folder = tempfile.TemporaryDirectory(prefix="routed-mininet-")
        self._socket, self._log = (Path(self._folder.name, file) for file in ("socket", "log"))
        super().__init__(name, **params)

    def addIntf(self, intf: Any, *arguments: Any, **options: Any) -> None:
        super().addIntf(intf, *arguments, **options)
        self._number_apart_from_peer(intf.name)

    def _number_apart_from_peer(self, name: str) -> None:
        """The kernel reports a lost carrier up to 1 s late if a veth's ends have one index.

        An interface can change its index only as it enters a namespace, so it leaves and returns.
        """
        shown, _, _ = self.pexec("ip", "-json", "link", "show", "dev", name)
        if any(link["ifindex"] == link.get("link_index") for link in json.loads(shown or "[]")):
            move = f"ip link set dev {shlex.quote(name)} netns"
            leave, enter = f"nsenter --target {self.pid} --net {move} $$", f"{move} {self.pid}"
            script = f"{leave} && ({enter} index {next(_SPARE_INDEXES)} || {enter}); true"
            self.pexec("unshare", "--net", "sh", "-c", script)

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        settings = ["ipv4.ip_forward=1", "ipv6.conf.all.forwarding=1", "ipv4.conf.all.rp_filter=0"]
        for name in self.intfNames():
            settings += f"ipv4.conf.{name}.rp_filter=0", f"ipv6.conf.{name}.accept_dad=0"
        hashing = flow_hashing.settings(self.params.get("router_id", self.name)).items()
        words = (f"{sysctl.dotted(name)}={value}" for name, value in hashing)
        self.cmd("sysctl -qew", *(f"net.{setting}" for setting in settings), *words)
        if address := self.params.get("loopback"):
            self.cmd("ip address replace", address, "dev lo")
        self.cmd(f"export PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH")
        self.start_daemon()
        if (net := _network_configuring(self)) is not None:
            _make_start_wait(net)
        return result

    def IP(self, intf: Any = None) -> Any:
        """The loopback address if there is one, since it outlasts any link."""
        address = self.params.get("loopback")
        return address.partition("/")[0] if address and intf is None else super().IP(intf)

    def start_daemon(self) -> None:
        if self._daemon:
            return
        flags = self.params.get("flags", ())
        command = [sys.executable, "-P", "-m", "routed", "run", "*", f"--socket={self._socket}"]
        command.append(f"--router-id={self.params.get('router_id', self.name)}")
        command += (f"--cost={i}={i.params['cost']}" for i in self.intfList() if "cost" in i.params)
        command += ["--igmp=*"] if self.params.get("igmp", True) else []
        command += shlex.split(flags) if isinstance(flags, str) else flags
        with self._log.open("ab") as log:
            self._daemon = launch_until_exit(
                partial(self.popen, command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            )

    def stop_daemon(self, number: int = signal.SIGTERM) -> None:
        """SIGKILL makes it a crash, and SIGUSR1 the first half of a graceful restart."""
        if daemon := self._daemon:
            self._daemon = None
            daemon.send_signal(number)
            try:
                daemon.wait(10)
            except subprocess.TimeoutExpired:
                daemon.kill()
                daemon.wait()

    def show(self, subject: str) -> Any:
        """What `routed show SUBJECT --json` prints."""
        rows = list(ask(connect_to_daemon(self._socket), "show", subject=subject))
        return rows[0] if subject == "status" else rows

    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def terminate(self) -> None:
        self.stop_daemon()
        self._folder.cleanup()
        super().terminate()

    def _why_unsettled(self, is_early: bool) -> str | None:
        if self._daemon and self._daemon.poll() is not None:
            raise UserError(f"the daemon of {self.name} has ended:\n{self.log()[-2000:]}")
        try:
            if is_early and any(map(self._is_coming_up, self.show("interfaces"))):
                return "a link is coming up"
            status = self.show("status")
        except NobodyListens:
            return "its daemon is starting"
        is_quiet = status["settled"] and status["quiet_seconds"] >= _QUIET
        return None if is_quiet else "its routes or bypasses are changing"

    def _is_coming_up(self, row: dict[str, Any]) -> bool:
        """The kernel takes seconds to report a carrier and to check a link-local address."""
        own = self.nameToIntf.get(row["interface"])
        if not (own and own.link):
            return False
        other = own.link.intf2 if own.link.intf1 is own else own.link.intf1
        if row["state"] == "down":
            return bool(own.isUp() and other.isUp())
        faces_daemon = isinstance(other.node, Router) and other.node._daemon is not None
        return row["state"] == "waiting" or (faces_daemon and not row["neighbors"])


def _network_configuring(router: Router) -> Any:
    """Mininet does not tell a node its network, so look among the callers."""
    frame = inspect.currentframe()
    while frame:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "configHosts" else None
        if isinstance(caller, Mininet) and router in caller.hosts:
            return caller
        frame = frame.f_back
    return None


def _make_start_wait(net: Any) -> None:
    """Changes this network alone, whose `start` may be under way already.

    The only hook is the last step of `start`, which calls `waitConnected` if `waitConn` is set.
    """
    if "waitConnected" in vars(net):
        return
    wait_for_switches, is_wanted = net.waitConnected, net.waitConn

    def wait_connected(*arguments: Any, **options: Any) -> Any:
        if sys._getframe(1).f_code.co_name != "start":
            return wait_for_switches(*arguments, **options)
        are_connected = not is_wanted or wait_for_switches(*arguments, **options)
        _wait_for_routers(net)
        return are_connected

    net.waitConnected, net.waitConn = wait_connected, is_wanted or True


def _wait_for_routers(net: Any) -> None:
    if routers := [r for r in net.hosts if isinstance(r, Router) and r.params.get("wait", True)]:
        wait_for_convergence(routers)
        if net.switches:  # they have only just begun to pass hellos on
            time.sleep(max((i["hello_seconds"] for i in routers[0].show("interfaces")), default=0))
            wait_for_convergence(routers)


def wait_for_convergence(network: Any, timeout: float = 120.0) -> None:
    """Until the routers of a Mininet, or of a list, have been quiet and have their bypasses."""
    nodes: Iterable[Any] = getattr(network, "hosts", network)
    routers = [node for node in nodes if isinstance(node, Router) and node._daemon]
    began_at, calm_rounds = time.monotonic(), 0
    time.sleep(_QUIET)  # so that the quiet is not that from before the caller's change
    while True:
        waited = time.monotonic() - began_at
        causes = (
            f"{r.name}: {why}" for r in routers if (why := r._why_unsettled(waited < _LINK_TIMEOUT))
        )
        cause = next(causes, None)
        calm_rounds = 0 if cause else calm_rounds + 1
        if calm_rounds == 2:  # news may pass from a router not yet asked to one already asked
            return
        if cause and waited > timeout:
            raise UserError(f"no convergence after {timeout:g} s; {cause}")
        time.sleep(0.1)


class RoutedTopo(Topo):  # type: ignore[misc]
    """Routers r1, r2, ... in the topology's order, each with `hosts` hosts on its own subnet."""

    def build(
        self,
        topology: str = "ring/4",
        hosts: int = 1,
        flags: Sequence[str] = (),
        cost_from: str | None = None,
    ) -> None:
        network = sources.load(str(topology), cost_from=cost_from)
        check_size(network)
        if hosts not in range(251):
            raise UserError("a router has from 0 to 250 hosts")
        nodes = {name: f"r{number}" for number, name in enumerate(network.routers, 1)}
        for position, (name, node) in enumerate(nodes.items()):
            own = loopback_address(position)
            self.addHost(node, cls=Router, ip=None, loopback=own, router_id=name, flags=flags)
        for index, (ends, cost) in enumerate(network.links):
            self._join([nodes[end] for end in ends], subnet(index)[:3], cost)
        for number, node in enumerate(nodes.values() if hosts else (), 1):
            start = bytes([10, 1 + (number >> 8), number & 255])
            gateway = show_address(start + b"\1")
            names = [f"h{(number - 1) * hosts + n}" for n in range(1, hosts + 1)]
            for last, host in enumerate(names, 2):
                address = f"{show_address(start + bytes([last]))}/24"
                self.addHost(host, ip=address, defaultRoute=f"via {gateway}")
            self._join([node, *names], start, cost=1)

    def _join(self, nodes: list[str], start: bytes, cost: int) -> None:
        ends = [
            {"ip": f"{show_address(start + bytes([last]))}/24", "cost": cost}
            for last in range(1, len(nodes) + 1)
        ]
        if len(nodes) == 2:
            self.addLink(*nodes, params1=ends[0], params2=ends[1])
        else:
            switch = self.addSwitch(f"s{len(self.switches()) + 1}", cls=LinuxBridge)
            for node, end in zip(nodes, ends, strict=True):
                self.addLink(node, switch, params1=end)


def build_network(topology: str, hosts: int = 1, flags: Sequence[str] = ()) -> Any:
    """A Mininet that needs no controller and no Open vSwitch. Its `start` waits for convergence."""
    topo = RoutedTopo(topology, hosts, flags)
    return Mininet(topo, switch=LinuxBridge, controller=None, build=False)


def isolate() -> None:
    """Go on in private namespaces: Mininet then needs no sudo, and cannot touch the host."""
    sandbox.enter()
    Mininet.inited = True  # or it would change the host's limits and sysctls
