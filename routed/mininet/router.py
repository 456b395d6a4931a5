"""The router node, and what is done for all the routers of a network."""

import inspect
import json
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Node

from routed.control.client import NobodyListens
from routed.errors import UserError
from routed.linux.host import flow_hashing, sysctl
from routed.mininet import links, metrics
from routed.mininet.daemon import Daemon

_QUIET = 0.5
_LINK_TIMEOUT = 20.0  # after which a link that has not come up is taken to be broken
_SPARE_INDEXES = count(1 << 20)  # of interfaces, above any that the kernel gives out


class Router(Node):  # type: ignore[misc]
    """A node that forwards and runs routed. Add it with `net.addHost(name, cls=Router, ip=None)`.

    Further parameters: `flags` for `routed run`, `router_id`, a `loopback` address, `cost_from`
    ("bw" or "delay"), a `metrics_port`, and `wait=False` to let the network start before it has
    converged. It serves multicast to hosts unless it has `igmp=False`. A link takes `cost`,
    `ignore` and `passive`, and so does the `config` of an interface at any time.
    """

    def __init__(self, name: str, **params: Any) -> None:
        links.cost_source(name, params.get("cost_from"))
        self._daemon = Daemon(self)
        self._net = _calling_network("addHost")
        self._is_configured = False
        self._is_stopped = False  # on purpose
        super().__init__(name, **params)

    def addIntf(self, intf: Any, *arguments: Any, **options: Any) -> None:
        super().addIntf(intf, *arguments, **options)
        self._number_apart_from_peer(intf.name)
        settings = f"ipv4/conf/{intf.name}/rp_filter=0", f"ipv6/conf/{intf.name}/accept_dad=0"
        self.cmd("sysctl -qew", *(shlex.quote(f"net/{setting}") for setting in settings))
        # Mininet tells a node nothing of an interface's parameters, and forgets later ones.
        intf.config = partial(self._configure_interface, intf, intf.config)

    def _configure_interface(
        self, intf: Any, config: Callable[..., Any], *arguments: Any, **changes: Any
    ) -> Any:
        """The daemon hears first, so a new link never comes up with the wrong settings."""
        params, other = links.updated(intf.params, changes), links.far_end(intf)
        try:
            self._section(intf.name, params)
        except UserError:
            if intf.link and not other:  # a new link, which Mininet will not know of
                intf.delete()
            raise
        intf.params = params
        self._follow_interfaces()
        if "cost" in changes and other and isinstance(other.node, Router):
            other.params["cost"] = changes["cost"]  # since the dearer end decides
            other.node._follow_interfaces()
        return config(*arguments, **changes)

    def _section(self, name: str, params: dict[str, Any]) -> dict[str, Any]:
        cost_from = links.cost_source(self.name, self.params.get("cost_from"))
        return links.section(name, params, cost_from)

    def _follow_interfaces(self) -> None:
        self._daemon.set_interfaces([self._section(i.name, i.params) for i in self.intfList()])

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
        hashing = flow_hashing.settings(self.params.get("router_id", self.name)).items()
        words = (f"{sysctl.dotted(name)}={value}" for name, value in hashing)
        self.cmd("sysctl -qew", *(f"net.{setting}" for setting in settings), *words)
        if address := self.params.get("loopback"):
            self.cmd("ip address replace", address, "dev lo")
        self.cmd(f"export PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH")
        self._is_configured = True
        if (net := _calling_network("configHosts")) is not None and self in net.hosts:
            self._net = net
            _make_start_wait(net)
        if self._net is not None and (port := self.params.get("metrics_port")) is not None:
            serve_metrics(self._net, port)
        self.start_daemon()
        return result

    def IP(self, intf: Any = None) -> Any:
        """The loopback address if there is one, since it outlasts any link."""
        address = self.params.get("loopback")
        return address.partition("/")[0] if address and intf is None else super().IP(intf)

    def start_daemon(self) -> None:
        self._is_stopped = False
        if not self._is_configured:
            self._configure_late()  # which comes back here
        elif not self._daemon.process:
            self._follow_interfaces()
            metrics.include(self._net, self._daemon)
            self._daemon.start()

    def _configure_late(self) -> None:
        """As `Mininet.start` would have, but an address that was set meanwhile stays."""
        if not self.intfs:
            self.configDefault(ip=None, mac=None)
        elif self.defaultIntf().updateIP():
            self.configDefault(ip=None)
        else:
            self.configDefault()

    def stop_daemon(self, number: int = signal.SIGTERM) -> None:
        """SIGKILL makes it a crash, and SIGUSR1 the first half of a graceful restart."""
        self._is_stopped = True
        self._daemon.stop(number)

    def show(self, subject: str) -> Any:
        """What `routed show SUBJECT --json` prints."""
        rows = self._daemon.ask("show", subject=subject)
        return rows[0] if subject == "status" else rows

    def log(self) -> str:
        return self._daemon.log()

    def terminate(self) -> None:
        self.stop_daemon()
        self._daemon.close()
        super().terminate()

    def _why_unsettled(self, is_early: bool) -> str | None:
        self._daemon.check_alive()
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
        if not (own and (other := links.far_end(own))):
            return False
        if row["state"] == "down":
            return bool(own.isUp() and other.isUp())
        are_peers = self._seeks_neighbors(own) and (
            isinstance(other.node, Router) and other.node._seeks_neighbors(other)
        )
        return row["state"] == "waiting" or (are_peers and not row["neighbors"])

    def _seeks_neighbors(self, intf: Any) -> bool:
        settings = self._section(intf.name, intf.params)
        return not (self._is_stopped or settings.get("ignore") or settings.get("passive"))


def _calling_network(method: str) -> Any:
    """Mininet does not tell a node its network, so look among the callers."""
    frame = inspect.currentframe()
    while frame:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == method else None
        if isinstance(caller, Mininet):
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
    if routers := [r for r in _routers(net) if r.params.get("wait", True)]:
        wait_for_convergence(routers)
        if net.switches:  # they have only just begun to pass hellos on
            rows = (row for r in routers if not r._is_stopped for row in r.show("interfaces"))
            time.sleep(next((row["hello_seconds"] for row in rows), 0))
            wait_for_convergence(routers)


def _routers(network: Any) -> list[Router]:
    nodes: Iterable[Any] = getattr(network, "hosts", network)
    return [node for node in nodes if isinstance(node, Router)]


def serve_metrics(net: Any, port: int = 9465) -> str:
    """Serves /targets and /metrics/N on the machine's own 127.0.0.1, and returns that URL.

    It adds no link, and covers routers that are added later. Port 0 takes a free one.
    """
    if not isinstance(net, Mininet):
        raise UserError(f"serve_metrics takes a Mininet, not a {type(net).__name__}")
    return metrics.serve(net, [router._daemon for router in _routers(net)], port)


def wait_for_convergence(network: Any, timeout: float = 120.0) -> None:
    """Until the routers of a Mininet, or of a list, have been quiet and have their bypasses.

    It starts those that were added since the network started.
    """
    routers = [router for router in _routers(network) if not router._is_stopped]
    for router in routers:
        router.start_daemon()
        router._follow_interfaces()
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
