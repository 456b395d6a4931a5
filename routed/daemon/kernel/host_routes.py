"""What other owners' routes in the daemon's table mean for it.

They show which subnets the host can reach, and which shorter routes need guards. A table with very
many is not followed: only the kernel's own routes are, and a default route is assumed.
"""

from collections.abc import Callable, Collection, Container
from typing import Final

from routed.daemon.configuration.route_protocols import NUMBERS
from routed.daemon.configuration.settings import MAIN_TABLE
from routed.daemon.kernel.foreign_routes import ForeignRoutes, Selection
from routed.daemon.kernel.reconciler import Reconciler
from routed.linux.listener import Listener
from routed.linux.routing.route_messages import UNICAST, UNKNOWN_INTERFACE, Route
from routed.protocol import prefix
from routed.protocol.prefix import Address, Prefix

MOST_FOLLOWED: Final = 2000
RECOUNT_AFTER: Final = 300.0
_MOST_SUBNETS: Final = 250_000
_KERNEL: Final = NUMBERS["kernel"]
_DEFAULT_ROUTES: Final = frozenset({bytes(5), bytes(17)})


class HostRoutes:
    def __init__(
        self, table: int, listener: Listener, reconciler: Reconciler, changed: Callable[[], None]
    ) -> None:
        self.table = table
        self._are_too_many = False
        self._copy = ForeignRoutes(
            self._selection(None, MOST_FOLLOWED), listener, reconciler, changed
        )
        self._recount = reconciler.add(lambda: self.follow(self.table))
        self.follow(table)

    def _selection(self, protocols: Collection[int] | None, limit: int) -> Selection:
        return Selection({self.table, MAIN_TABLE}, protocols, limit, UNICAST)

    def follow(self, table: int) -> None:
        self.table, self._are_too_many = table, False
        self._copy.select(self._selection(None, MOST_FOLLOWED), at_once=True)
        self.catch_up()

    def catch_up(self) -> None:
        """With the events, since those about an address come before those about its route."""
        self._copy.events.catch_up()
        if self._copy.is_full and not self._are_too_many:
            self._are_too_many = True
            self._recount.request(RECOUNT_AFTER, after_repair=True)
            subnets = self._selection((_KERNEL, NUMBERS["ra"]), _MOST_SUBNETS)
            self._copy.select(subnets, at_once=True)

    def note_link(self, index: int) -> None:
        self._copy.note_link(index)

    def reaches(self, subnet: Prefix, interface: int) -> bool:
        return any(
            hop.interface in (interface, UNKNOWN_INTERFACE)
            for route in self._copy.routes.get(subnet, ())
            if not route.is_selective
            for hop in route.hops
        )

    def best_route(self, address: Address) -> tuple[Prefix, Route] | None:
        """The one that a packet would take but for the daemon's routes."""
        for length in range(8 * len(address), -1, -1):
            routes = self._copy.routes.get(covering := prefix.network(address, length), ())
            if usable := [route for route in routes if not route.is_selective]:
                return covering, min(usable, key=lambda route: route.metric)
        return None

    def leading_to(self, interfaces: Container[int]) -> frozenset[Prefix]:
        """The prefixes whose packets are handed to a router on one of the interfaces."""
        if self._are_too_many:
            # In another table, guards for all would hide the main table's routes to our subnets.
            return _DEFAULT_ROUTES if self.table == MAIN_TABLE else frozenset()
        return frozenset(
            destination
            for destination, routes in self._copy.routes.items()
            for route in routes
            if route.table == self.table
            for hop in route.hops
            if hop.interface in interfaces or hop.interface == UNKNOWN_INTERFACE
            if hop.gateway or route.protocol not in (_KERNEL, NUMBERS["ra"])
        )
