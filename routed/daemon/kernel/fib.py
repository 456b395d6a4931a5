"""Writes the router's output to the kernel, and keeps it there."""

import errno
import time
from collections.abc import Callable, Collection, Generator, Mapping
from typing import Final

from pyroute2.netlink import rtnl

from routed.daemon.configuration.settings import Config
from routed.daemon.kernel.reconciler import LONGEST_POSTPONEMENT, ROUTINE, Reconciler
from routed.daemon.kernel.tunnels import TunnelEnd
from routed.daemon.telemetry.logs import Throttle, log
from routed.daemon.telemetry.statistics import Statistics
from routed.errors import UserError
from routed.linux.listener import Listener
from routed.linux.netlink import Message, Netlink
from routed.linux.routing import route_events, route_messages
from routed.linux.routing.pin_rules import PinRules
from routed.linux.routing.route_messages import GUARD_METRIC, PROTOCOL
from routed.linux.routing.routes import BEHIND, Changes, KernelRoutes
from routed.linux.socket_filter import Step
from routed.protocol import prefix
from routed.protocol.events import Flow, Hops, NextHop, Output
from routed.protocol.inheritance import Inheritance
from routed.protocol.prefix import Prefix
from routed.protocol.timing import NEVER

SOONEST_CHECK: Final = 0.1
RAREST_CHECK: Final = 300.0  # of a table so large that reading it more often would show
CHECKING_SHARE: Final = 0.1  # of the time, at most, however large the table
LONGEST_INTERRUPTION: Final = 30.0  # of a check, before it holds up routing to get done


class Fib:
    def __init__(
        self,
        config: Config,
        commands: Netlink,
        listener: Listener,
        reconciler: Reconciler,
        statistics: Statistics,
        is_settled: Callable[[], bool],
    ) -> None:
        self.metric = config.metric
        self.kernel = KernelRoutes(commands, config.table)
        if not self.kernel.may_write():
            raise UserError(
                "changing routes needs the CAP_NET_ADMIN capability: run routed with sudo, or "
                "give its container NET_ADMIN. `routed lab demo` needs neither."
            )
        self.pins = PinRules(commands)
        self._commands = commands
        self._statistics = statistics
        self._reconciler = reconciler
        self._check = reconciler.add(self._compare, RAREST_CHECK, CHECKING_SHARE)
        self._throttle = Throttle(burst=5)
        self._backoff = SOONEST_CHECK
        self._is_settled = is_settled
        self._check_by = NEVER
        self._rules_at = 0.0  # when they are next checked, even if there should be none
        self._pinned: Mapping[Flow, NextHop] = {}
        self._peers: Mapping[Prefix, Collection[int]] = {}
        self.tunnel_ends: Mapping[Prefix, TunnelEnd] = {}
        self._watched: set[Prefix] = set()  # whose routes may call for a rule
        # By a tunnel's far end, the daemon's route that would lead there through the tunnel itself.
        self.into_tunnels: dict[Prefix, Prefix] = {}
        self._events = listener.subscribe(*route_events.OURS, self._handle, self._filter())

    @property
    def _metrics(self) -> tuple[int, int, int]:
        return self.metric, self.metric + 1, GUARD_METRIC

    def _filter(self) -> list[Step]:
        return route_events.ours(self._commands.port, self.kernel.table, self._metrics)

    def close(self) -> None:
        self.pins.apply({}, self.kernel.table)  # nobody would see to them meanwhile
        if not any(self.kernel.wanted.values()):
            self.kernel.reconcile()  # for strays that came since the last check

    def adopt(self) -> Inheritance | None:
        """Keep what an earlier daemon left, until the router says otherwise."""
        kernel = self.kernel
        self.pins.reconcile(kernel.table, every_table=True)
        self.pins.repairs = 0
        if not kernel.adopt([*self._metrics, self.metric + 1 + BEHIND]):
            return None
        routes, backups, guards, _ = kernel.hops().values()
        inheritance = Inheritance(routes, guards, backups)
        kernel.mend()
        kernel.repairs = 0
        return inheritance

    def configure(self, config: Config) -> None:
        if (config.table, config.metric) != (self.kernel.table, self.metric):
            self._move(config.table, config.metric)

    def _move(self, table: int, metric: int) -> None:
        """The routes are in their new place before they leave the old one."""
        self._events.catch_up()
        old, shift = self.kernel, metric - self.metric
        present = {m: layer for m, layer in old.hops().items() if layer}
        moved = {m if m == GUARD_METRIC else m + shift: layer for m, layer in present.items()}
        if table != old.table:
            self.kernel = KernelRoutes(self._commands, table)
            self.kernel.sources = old.sources
        self.metric = metric
        self._events.select(self._filter())
        self.kernel.apply(moved.items())
        kept = moved if self.kernel is old else {}
        old.apply(
            (m, dict.fromkeys(layer.keys() - kept.get(m, ()))) for m, layer in present.items()
        )

    def write(self, output: Output) -> None:
        if output.pins is not None:
            self._pinned = output.pins
            self._write_rules()
        if output.routes or output.backups or output.guards:
            started = time.monotonic()
            self._events.catch_up()  # or a replacement might hit a route that has just been added
            self.kernel.apply(self._in_safe_order(output))
            if self._watched and not output.routes.keys().isdisjoint(self._watched):
                self._write_rules()
            self._reconciler.written_at = now = time.monotonic()
            self._statistics.kernel_writes.observe(now - started)
            if self.kernel.refused:
                self.check_soon()

    def hops(self, destination: Prefix) -> tuple[NextHop, ...]:
        form = self.kernel.wanted.get(self.metric, {}).get(destination)
        return form.route.hops if form else ()

    def set_peers(self, peers: Mapping[Prefix, Collection[int]]) -> None:
        """The far ends of point-to-point links, with the interfaces that lead to each."""
        if peers != self._peers:
            self._peers = peers
            self._watch()

    def set_tunnel_ends(self, ends: Mapping[Prefix, TunnelEnd]) -> None:
        if ends != self.tunnel_ends:
            self.tunnel_ends = ends
            self._watch()

    def _watch(self) -> None:
        self._watched = set(self._peers).union(*(end.rivals for end in self.tunnel_ends.values()))
        self._write_rules()

    def _write_rules(self) -> None:
        """The kernel's route to a peer outranks ours even if the link is dead, so use a rule."""
        flows = dict(self._pinned)
        for peer, interfaces in self._peers.items():
            hops = self.hops(peer)
            if hops and not {hop.interface for hop in hops}.issuperset(interfaces):
                flows[Flow(bytes(len(peer)), peer)] = hops[0]
        self._find_routes_into_tunnels()
        for remote in self.into_tunnels:
            if underlay := self.tunnel_ends[remote].underlay:
                flows[Flow(None, remote)] = underlay
        self.pins.apply(flows, self.kernel.table)
        if self.pins.problem:
            self.check_soon()

    def _find_routes_into_tunnels(self) -> None:
        """One that has become unreachable still counts, or the tunnel could not come back."""
        routes, before, self.into_tunnels = (
            self.kernel.wanted.get(self.metric, {}),
            self.into_tunnels,
            {},
        )
        for remote, end in self.tunnel_ends.items():
            if best := next(filter(routes.__contains__, end.rivals), None):
                interfaces = {hop.interface for hop in self.hops(best)}
                if end.interfaces & interfaces or (remote in before and not interfaces):
                    self.into_tunnels[remote] = best

    def _in_safe_order(self, output: Output) -> list[Changes]:
        """No packet may be without a route, or fall through to a shorter prefix, in between.

        A backup may be carrying the traffic, and is safe until the neighbours hear of the change.
        """
        layers: list[Changes] = [(self.metric, output.routes), *self._backup_layers(output.backups)]
        if guards := output.guards.items():
            layers.insert(0, (GUARD_METRIC, {p: () for p, wanted in guards if wanted}))
            layers.append((GUARD_METRIC, {p: None for p, wanted in guards if not wanted}))
        return layers

    def _backup_layers(self, backups: Mapping[Prefix, Hops | None]) -> list[Changes]:
        """Each next hop of a backup is a route of its own. A replacement hits only the first."""
        metric, behind = self.metric + 1, self.metric + 1 + BEHIND
        old = backups.keys() & self.kernel.wanted.get(behind, {}).keys()
        seconds = {prefix: hops[1:] for prefix, hops in backups.items() if hops and hops[1:]}
        firsts = (
            {prefix: hops and hops[:1] for prefix, hops in backups.items()} if seconds else backups
        )
        return [(behind, dict.fromkeys(old)), (metric, firsts), (behind, seconds)]

    def _handle(self, events: list[Message] | None) -> None:
        if events is None:
            self.kernel.repairs += self.kernel.read()  # only this finds IPv6 hops merged with ours
            self.kernel.find_rivals()
            self.check_soon()
        for kind, _, body in events or ():
            if kind in route_events.ROUTE_TYPES:
                destination, route = route_messages.parse(body)
                is_in_our_place = route.table == self.kernel.table and route.metric in self._metrics
                if not (is_in_our_place or route.protocol == PROTOCOL):
                    continue  # it has passed another subscriber's filter
                if kind == rtnl.RTM_NEWROUTE:
                    self.kernel.note_addition(destination, route)
            elif kind == rtnl.RTM_NEWRULE:
                self._rules_at = 0.0
            self.check_soon()

    def check_soon(self) -> None:
        """The kernel drops routes without a word when links and addresses change."""
        self._check.request(SOONEST_CHECK, after_repair=True)

    def _compare(self) -> Generator[None, None, None]:
        """A large table is read in slices between repairs, and anew if a route is written."""
        kernel, dump = self.kernel, None
        self._check_by = min(self._check_by, time.monotonic() + LONGEST_INTERRUPTION)
        if kernel.is_large and time.monotonic() < self._check_by:
            if self._is_settled():
                dump = yield from kernel.dump_in_slices(self._events.catch_up)
            if not dump or kernel is not self.kernel:
                self.check_soon()
                return
        else:
            self._events.catch_up()
        self._check_by = NEVER
        repaired, now = kernel.reconcile(dump), time.monotonic()
        if self.pins.installed or now >= self._rules_at:
            self._rules_at = now + ROUTINE
            repaired += self.pins.reconcile(self.kernel.table)
        if repaired and self._throttle.allows("repaired"):
            log.warning("repaired %d kernel routes that were removed or altered", repaired)
        if self.kernel.refused:
            self._retry_later()
        else:
            self._backoff = SOONEST_CHECK

    def _retry_later(self) -> None:
        self._backoff = min(2 * self._backoff, ROUTINE)
        self._check.request(self._backoff, after_repair=True)
        (_, first), refusal = next(iter(self.kernel.refused.items()))
        # A backup onto a link that has just gone down stays wanted until routing is quiet.
        is_passing = refusal.code == errno.ENETDOWN and self._backoff < LONGEST_POSTPONEMENT
        if not is_passing and self._throttle.allows("refused"):
            log.warning(
                "the kernel refuses %d of the routes, such as %s: %s",
                len(self.kernel.refused),
                prefix.show(first),
                refusal.text,
            )
