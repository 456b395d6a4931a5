"""Decides which of the host's links carry the protocol, and keeps their sockets."""

import errno
import time
from collections.abc import Callable
from typing import Final, NamedTuple

from routed.daemon.configuration.settings import Config, is_for_multicast
from routed.daemon.kernel.drain import Drain
from routed.daemon.kernel.host_checks import routes_ipv4_via_ipv6
from routed.daemon.kernel.host_watch import prepare_interface
from routed.daemon.kernel.label_switching import LabelSwitching
from routed.daemon.kernel.reconciler import Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.host import sysctl
from routed.linux.host.links import Link, Links
from routed.linux.sockets.readers import Readers
from routed.linux.sockets.udp import Endpoint
from routed.protocol import labels, prefix
from routed.protocol.adjacency.interface import Interface
from routed.protocol.events import Confirming, Outgoing, RoutineHello
from routed.protocol.messages import wire
from routed.protocol.prefix import Address
from routed.protocol.router import Router
from routed.protocol.timing import NEVER

# The kernel adds the link-local address just after it reports the carrier. A session that began
# without it would draw IPv6 routes onto a link that cannot carry them yet.
LINK_LOCAL_WAIT: Final = 0.5
SOCKET_RETRY: Final = 0.5


class Status(NamedTuple):
    state: str  # up, passive, down, waiting or unusable
    reason: str | None = None
    cannot_listen: bool = False


UP: Final = Status("up")


class Interfaces:
    def __init__(
        self,
        config: Config,
        links: Links,
        router: Router,
        switching: LabelSwitching,
        reconciler: Reconciler,
        readers: Readers,
        drain: Drain,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when a link's status may have changed without an event."""
        self.config = config
        self.statuses: dict[int, Status] = {}  # of the links that the patterns select
        self.lost_carrier: set[int] = set()  # since this was last emptied
        self.endpoints: dict[tuple[int, int], Endpoint] = {}  # by index and address size
        self._drain = drain
        self._links = links
        self._router = router
        self._switching = switching
        self._readers = readers
        self._changed = changed
        self._waiting: set[int] = set()  # the links to look at again
        self._retrying = reconciler.add(self._retry)
        self._carrier_since: dict[int, float] = {}
        self._logged: dict[int, Status] = {}
        self._prepared: set[int] = set()
        self._for_multicast: set[int] = set()
        self._throttle = Throttle(burst=30)
        self._once = Throttle(period=NEVER)

    def update(self, index: int, now: float) -> bool:
        """Tell the router what the link is like now. False if the daemon has no use for it."""
        self._waiting.discard(index)
        link = self._links.by_index.get(index)
        if link is None or link.is_loopback or not self.config.selects(link):
            self._carrier_since.pop(index, None)
            was_ours = bool(self.statuses.pop(index, None)) or index in self._for_multicast
            is_ours = bool(link and is_for_multicast(link))
            (self._for_multicast.add if is_ours else self._for_multicast.discard)(index)
            self._prepared.discard(index)
            self._switching.release(index)
            for size in () if link else (4, 16):  # at once, as a new link may get the same index
                if endpoint := self.endpoints.pop((index, size), None):
                    endpoint.close()
            reason = "the interface is no longer selected" if link else "the interface is gone"
            self._router.remove_interface(index, reason, now, bool(link and link.has_carrier))
            return was_ours or is_ours
        status = self._obstacle(link, now) or self._activate(link, now)
        self.statuses[index] = status
        if status.reason:
            is_cut = status.state in ("down", "waiting")  # the latter for an address
            self._router.remove_interface(index, status.reason, now, not is_cut, link.has_carrier)
        return True

    def _obstacle(self, link: Link, now: float) -> Status | None:
        if not link.has_carrier:
            if link.is_up:
                self.lost_carrier.add(link.index)
            self._carrier_since.pop(link.index, None)
            return Status("down", "no carrier" if link.is_up else "the interface is set down")
        if self.config.settings(link).passive:
            self._prepare(link)
            return Status("passive", "it is configured to have no neighbours")
        if link.bridged:
            return Status("unusable", "it is a port of a bridge, bond or VRF")
        wait_until = self._carrier_since.setdefault(link.index, now) + LINK_LOCAL_WAIT
        if self._link_local(link):
            return None
        is_tentative = any(prefix.is_link_local(a.address) for a in link.addresses.values())
        if is_tentative:
            self._retry_later(link, LINK_LOCAL_WAIT)  # in case the dump raced its event
        if self.statuses.get(link.index) == UP and _ipv4_addresses(link):
            return None  # its sessions go on over IPv4
        if is_tentative:
            return Status("waiting", "its link-local address is still being checked for duplicates")
        if now < wait_until and sysctl.read(f"ipv6/conf/{link.name}/disable_ipv6") == 0:
            self._retry_later(link, wait_until - now)
            if _ipv4_addresses(link):
                return Status("waiting", "its link-local address has yet to appear")
        elif _ipv4_addresses(link):
            return None
        return Status(
            "waiting",
            "it has no IPv6 link-local address and no IPv4 address to use; add the router's /32",
        )

    def _retry_later(self, link: Link, delay: float) -> None:
        self._waiting.add(link.index)
        self._retrying.request(delay)

    def _retry(self) -> None:
        if waiting := sorted(self._waiting):
            self._links.read_addresses(waiting)
            for index in waiting:
                self.update(index, time.monotonic())
            self._changed()

    def _link_local(self, link: Link) -> Address | None:
        usable = [
            a.address
            for a in link.addresses.values()
            if prefix.is_link_local(a.address) and not a.is_tentative
        ]
        current = self._router.view.interface(link.index)
        if current and current.link_local in usable:
            return current.link_local
        return min(usable, default=None)

    def _activate(self, link: Link, now: float) -> Status:
        link_local, ipv4 = self._link_local(link), _ipv4_addresses(link)
        try:
            if ipv4:
                self._open(link.index, ipv4[0])
            if link_local:
                self._open(link.index, link_local)
        except OSError as error:
            if not (ipv4 and error.errno == errno.EAFNOSUPPORT):
                self._retry_later(link, SOCKET_RETRY)
                reason = f"cannot listen on UDP port {wire.PORT}: {error.strerror}"
                return Status("unusable", reason, cannot_listen=True)
            link_local = None
        settings = self.config.settings(link)
        if not settings.bypass:
            self._switching.release(link.index)
        interface = Interface(
            link.index,
            link.name,
            self._drain.cost(link.name, settings.cost),
            settings.hello_interval,
            link.mtu,
            link_local,
            ipv4,
            tuple(a.subnet for a in link.addresses.values() if len(a.address) == 4),
            settings.key_file.keys,
            routes_ipv4_via_ipv6(),
            link.hardware_address,
            self._switching.mode(link) if settings.bypass else labels.OFF,
            tuple(
                address
                for address in dict.fromkeys([*self.config.named_neighbors(link), *link.peers])
                if (ipv4 if len(address) == 4 else link_local) and not link.has_address(address)
            ),
            sum(wire.MEASURES[name] for name in set(settings.measure)),
            link.is_unnumbered,
            refuses_labels=link.index in self._switching.card_refusals,
        )
        self._prepare(link)
        self._router.set_interface(interface, now)
        return UP

    def _prepare(self, link: Link) -> None:
        if link.index not in self._prepared:
            self._prepared.add(link.index)
            prepare_interface(link.name, self.config)

    def _open(self, index: int, address: Address) -> None:
        if endpoint := self.endpoints.get((index, len(address))):
            endpoint.send_from(address)
        else:
            self.endpoints[index, len(address)] = Endpoint(
                index, address, self._readers, self._router.receive
            )

    def send(self, datagrams: list[Outgoing]) -> int:
        """Return how many the kernel refused."""
        refused = 0
        for outgoing in datagrams:
            index, address, data = outgoing
            if endpoint := self.endpoints.get((index, len(address))):
                try:
                    kind = type(outgoing)
                    endpoint.send(address, data, kind is RoutineHello, kind is Confirming)
                except OSError:
                    refused += 1
        return refused

    def tidy(self) -> None:
        """Do what can wait until the routes are repaired: close idle sockets, and log."""
        for index, size in list(self.endpoints):
            interface = self._router.view.interface(index)
            if not (interface and (interface.ipv4 if size == 4 else interface.link_local)):
                self.endpoints.pop((index, size)).close()
        for index, status in self.statuses.items():
            if status != self._logged.get(index):
                self._report(self._links.by_index[index], status)
        self._logged = dict(self.statuses)

    def _report(self, link: Link, status: Status) -> None:
        name = link.name
        if self._throttle.allows(name):
            cause = f": {status.reason}" if status.reason else ""
            log.info("interface %s is %s%s", name, status.state, cause)
        if (
            status == UP
            and not self.config.settings(link).key_file.keys
            and self._once.allows("key")
        ):
            log.warning(
                "%s has no key, so anyone on the link can change routes; see `routed keygen` "
                "and --key-file",
                name,
            )

    def close(self) -> None:
        for endpoint in self.endpoints.values():
            endpoint.close()


def _ipv4_addresses(link: Link) -> tuple[Address, ...]:
    return tuple(a.address for a in link.addresses.values() if len(a.address) == 4)
