"""The addresses at the ends of point-to-point links, whose carrier may outlast the link.

A tunnel that passes no packets looks healthy to the kernel. Only the loss of the neighbour tells.
"""

from collections.abc import Callable, Iterable
from typing import Final

from routed.daemon.kernel.fib import Fib
from routed.daemon.kernel.reconciler import Reconciler
from routed.linux.host.links import Link, LinkAddress
from routed.protocol import prefix
from routed.protocol.prefix import Prefix
from routed.protocol.router import Router

LOOK_EVERY: Final = 1.0


class Peers:
    def __init__(
        self, router: Router, fib: Fib, reconciler: Reconciler, changed: Callable[[], None]
    ) -> None:
        # Far ends that another router announces, or that lie behind a neighbour that was lost.
        self.withheld: set[tuple[int, Prefix]] = set()  # with the interface
        self.alone: set[int] = set()  # the links on which there is no neighbour
        self._router = router
        self._fib = fib
        self._changed = changed
        self._peers: set[tuple[int, Prefix]] = set()
        self._links: set[int] = set()
        self._had_neighbor: set[tuple[int, Prefix]] = set()
        self._was_alone: set[int] = set()  # at the last look
        self._check = reconciler.add(self._look)

    def follow(self, links: Iterable[Link]) -> None:
        """Those on which there may be neighbours."""
        ends = [(link, a) for link in links for a in link.addresses.values() if a.is_global]
        before = self._links, self._peers
        self._links = {link.index for link, a in ends if link.has_carrier and has_two_ends(link, a)}
        self.alone, self._was_alone = self.alone & self._links, self._was_alone & self._links
        peers = {(link.index, a.subnet) for link, a in ends if has_peer(a)}
        if peers != self._peers:
            self._peers = peers
            self._judge(self._with_neighbors())
            interfaces: dict[Prefix, set[int]] = {}
            for index, peer in peers:
                interfaces.setdefault(peer, set()).add(index)
            self._fib.set_peers(interfaces)
        if (self._links, self._peers) != before:
            self.look_soon()

    def look_soon(self) -> None:
        if self._links or self._peers:
            self._check.request(LOOK_EVERY)

    def _with_neighbors(self) -> set[int]:
        return {other.interface.index for other in self._router.view.adjacencies().values()}

    def _look(self) -> None:
        before, with_neighbors = (self.withheld, self.alone), self._with_neighbors()
        alone = self._links - with_neighbors
        self.alone, self._was_alone = alone & self._was_alone, alone
        self._judge(with_neighbors)
        if self._peers or self.alone != alone:  # nothing tells when others announce a peer
            self.look_soon()
        if (self.withheld, self.alone) != before:
            self._changed()

    def _judge(self, with_neighbors: set[int]) -> None:
        heard = {(index, peer) for index, peer in self._peers if index in with_neighbors}
        self._had_neighbor = self._had_neighbor & self._peers | heard
        self.withheld = self._had_neighbor - heard
        self.withheld.update(end for end in self._peers if self._others_announce(end[1]))

    def _others_announce(self, peer: Prefix) -> bool:
        """A route of the daemon before this one counts too."""
        return bool(self._fib.hops(peer)) or bool(self._router.view.other_origins(peer))


def has_peer(address: LinkAddress) -> bool:
    return not prefix.contains(address.subnet, address.address)


def has_two_ends(link: Link, address: LinkAddress) -> bool:
    has_host_bits = address.subnet[-1] < len(address.address) * 8
    return (
        has_peer(address)
        or prefix.is_two_ended(address.subnet)
        or (link.is_point_to_point and has_host_bits)
    )
