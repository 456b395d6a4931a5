"""A whole Mininet from a TOPOLOGY, and namespaces to run it in."""

from collections.abc import Sequence
from typing import Any

from mininet.net import Mininet
from mininet.nodelib import LinuxBridge
from mininet.topo import Topo

from routed.errors import UserError
from routed.lab.network import sandbox
from routed.lab.network.fabric import check_size, subnet
from routed.mininet import metrics
from routed.mininet.router import Router
from routed.protocol.prefix import show_address
from routed.topology import sources
from routed.topology.model import loopback_address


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
    metrics.reserve_sockets()
    sandbox.enter()
    Mininet.inited = True  # or it would change the host's limits and sysctls
