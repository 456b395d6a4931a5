"""Joins one router to the host: its links, sockets, kernel routes and clock.

`Daemon._step` is the way from a datagram to the kernel and on to the neighbours. All that can wait
for the end of a repair is left to the reconciler.
"""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from random import SystemRandom
from typing import TYPE_CHECKING, Final

from routed.daemon.configuration.settings import Config
from routed.daemon.kernel import router_id
from routed.daemon.kernel.absent_gateways import AbsentGateways
from routed.daemon.kernel.congestion import Congestion
from routed.daemon.kernel.drain import Drain
from routed.daemon.kernel.fib import Fib
from routed.daemon.kernel.host_watch import HostWatch
from routed.daemon.kernel.interfaces import Interfaces
from routed.daemon.kernel.label_switching import LabelSwitching
from routed.daemon.kernel.lans import Lans
from routed.daemon.kernel.multicast import Multicast
from routed.daemon.kernel.nft_tables import remove_orphans
from routed.daemon.kernel.origination import Origination
from routed.daemon.kernel.reconciler import RAREST, ROUTINE, Reconciler
from routed.daemon.kernel.transit_filter import KernelFilter
from routed.daemon.overload import Overload
from routed.daemon.services.announcer import Services
from routed.daemon.step_timer import StepTimer
from routed.daemon.telemetry.event_log import EventLog
from routed.daemon.telemetry.logs import log
from routed.daemon.telemetry.statistics import Statistics
from routed.daemon.telemetry.watchers import Watchers
from routed.linux.host import links, neighbors, next_hop_entries
from routed.linux.host.links import Links
from routed.linux.listener import Listener
from routed.linux.netlink import Message, Netlink
from routed.linux.sockets.hello_sockets import HelloSockets
from routed.linux.sockets.readers import Readers
from routed.protocol import prefix
from routed.protocol.events import BypassChanged, NeighborDown, NeighborUp, Output
from routed.protocol.prefix import Address
from routed.protocol.router import Router

if TYPE_CHECKING:
    from routed.daemon.kernel.igmp import Igmp

LATE: Final = 0.005
MANY_PREFIXES: Final = 1000
SLOW_GOODBYE: Final = 1.5


class Daemon:
    def __init__(self, config: Config) -> None:
        self.loop = asyncio.get_running_loop()
        self.config = config
        self.started_at = self.changed_at = self._stepped_at = self.loop.time()
        self.finished: asyncio.Future[str] = self.loop.create_future()  # with the last log line
        self.statistics = Statistics()
        self._timer = StepTimer(self._step, self.statistics.loop_lag.observe)
        self.wake = self._timer.wake

        remove_orphans()
        self._readers = Readers()
        self.commands = commands = Netlink()
        self._listener = listener = Listener()
        self._reconciler = reconciler = Reconciler()
        listener.subscribe(links.GROUPS, links.TYPES, self._handle_link_events)
        self.fib = Fib(
            config,
            commands,
            listener,
            reconciler,
            self.statistics,
            lambda: self.router.is_settled(),
        )
        self.links = Links(commands)
        self.transit_filter = KernelFilter(reconciler, self._set_filter_refused)
        self.router = Router(
            config.router_id or router_id.derive(self.links.by_index.values()),
            config.make_engine(),
            SystemRandom(),
            self.started_at,
            config.longest_hello_interval,
            self.fib.adopt(),
            remembered=self.transit_filter.adopt(),
        )
        self.event_log = EventLog(self.statistics, self.router.view)
        self.origination = Origination(
            self.links, self.router, self.fib, commands, listener, reconciler, self._announce_anew
        )
        self.services = Services(self.links, self.router, commands, self._announce_anew)
        self.lans = Lans(self.links, self.router, commands, reconciler)
        self.switching = LabelSwitching(commands, listener, reconciler, self._update_interfaces)
        self.host_watch = HostWatch(
            self.links, commands, listener, reconciler, self.router.view, self._update_interfaces
        )
        self.drain = Drain(self.router, self.host_watch.forwards, self._update_interfaces)
        self.interfaces = Interfaces(
            config,
            self.links,
            self.router,
            self.switching,
            reconciler,
            self._readers,
            self.drain,
            self._note_links_changed,
        )

        self.multicast = Multicast(self.links, commands, reconciler, self._tell_groups)
        self.joined = frozenset(config.join)
        self.igmp: Igmp | None = None  # until some interface is to serve hosts
        self.watchers = Watchers(self.router.view)
        self._overload = Overload(self.event_log.note_allowance)
        self._congestion = Congestion(reconciler, self.event_log.note_allowance)
        self._hello_sockets: HelloSockets | None = None
        self._is_stopping = self._leaves_slowly = self._has_asked_for_address = False
        self._links_changed, self._has_put_off_links = True, False
        self._tidying = reconciler.add(self._tidy)
        self._link_check = reconciler.add(self._read_links_again, RAREST)
        self._address_check = reconciler.add(self._ask_for_ipv4_address, ROUTINE)

    def start(self) -> None:
        self._readers.add(self._listener.socket, self._listener.read)
        self.loop.add_reader(self._readers.epoll, self._timer.step_now)
        if not self.links.is_complete:
            self._link_check.request()
        if self.router.is_restarting:
            log.info("adopting the routes that an earlier daemon left in the kernel")
            AbsentGateways(self.router, self.commands, self._reconciler, self.wake).watch()
        self.multicast.sweep()
        self.reconfigure(self.config)
        if not self.interfaces.statuses:
            names = [link.name for link in self.links.by_index.values() if not link.is_loopback]
            log.warning(
                "no interface matches %s yet, so waiting for one; this host has %s",
                " ".join(self.config.patterns),
                ", ".join(names) or "none",
            )

    def reconfigure(self, config: Config) -> None:
        # What was joined or left by hand stays so, unless the file has changed its mind.
        old, new = set(self.config.join), set(config.join)
        self.set_groups(self.joined - (old - new) | (new - old))
        self.router.set_pins(config.pin, config.share_topology)
        self.config = self.interfaces.config = config
        self._overload.limit = config.overload_allowance
        self.host_watch.configure(config)
        self.router.set_engine(config.make_engine())
        self.router.set_hello_interval(config.longest_hello_interval)
        self.router.set_import_filter(config.import_filter)
        self.fib.configure(config)
        self.origination.configure(config)
        self.services.configure(config)
        self.switching.table.retry()
        self.transit_filter.table.retry()
        self._update_interfaces()

    def _update_interfaces(self) -> None:
        for index in self.links.by_index:
            self.interfaces.update(index, self.loop.time())
        self._note_links_changed()

    def _note_links_changed(self) -> None:
        self._links_changed = True
        self.wake()

    def _set_filter_refused(self, is_refused: bool) -> None:
        self.router.set_transit_filter_refused(is_refused, self.loop.time())
        self.wake()

    def set_groups(self, groups: frozenset[Address]) -> None:
        self.joined = groups
        if groups or self.multicast.table.problem:
            self.multicast.open()
        self._tell_groups()

    def _tell_groups(self) -> None:
        self.router.set_groups(self.joined, can_forward=not self.multicast.table.problem)
        self._update_host_links()
        self.wake()

    def _update_host_links(self) -> None:
        if self.config.may_serve_hosts and not self.igmp:
            from routed.daemon.kernel.igmp import Igmp

            self.igmp = Igmp(self.links, self.router, self.wake)
        if self.igmp:
            self.igmp.update(self.config, self.multicast.table.problem, self.loop.time())

    def stop(self, gracefully: bool = False) -> None:
        self._is_stopping = True
        if self.router.is_leaving:
            if self._leaves_slowly and not self.finished.done():
                self.finished.set_result("removed all routes; not every neighbour has answered")
        elif gracefully:
            self.router.pause(self.config.restart_time, self.loop.time())
        else:
            self.router.leave(self.loop.time())
        self.loop.call_later(SLOW_GOODBYE, self._explain_slow_goodbye)
        self.wake()

    def _explain_slow_goodbye(self) -> None:
        if self.router.is_leaving and not self._leaves_slowly:
            self._leaves_slowly = True
            log.warning(
                "the routes are removed, but a neighbour has not answered the goodbye; waiting "
                "until it must have timed out, or for another signal"
            )

    def close(self) -> None:
        self.loop.remove_reader(self._readers.epoll)
        self._timer.cancel()
        if self._hello_sockets:
            self._hello_sockets.close()
        if self.igmp:
            self.igmp.close()
        for kept in (self.multicast, self.services, self.lans):
            kept.close(leave_in_place=self.router.has_paused())
        for part in (
            self.drain,
            self.switching,
            self.transit_filter,
            self._overload,
            self._congestion,
            self.interfaces,
            self.origination,
            self.fib,
            self._reconciler,
            self.event_log,
            self._listener,
            self._readers,
            self.commands,
        ):
            part.close()

    def _step(self) -> None:
        """No other task runs meanwhile, so the kernel is written before any neighbour hears."""
        if self.finished.done():
            return
        now = self._receive()
        if relays := self.router.take_relays():
            self.statistics.send_errors += self.interfaces.send(relays)
        output = self.router.poll(now)
        self._write(output)
        self.statistics.send_errors += self.interfaces.send(output.datagrams)
        self._report(output, now)
        self._plan_next_step(now)

    def _receive(self) -> float:
        """Tell the router of the datagrams and the links' events. Return the time."""
        self._readers.read()
        now = time.monotonic()
        if now >= self._timer.deadline:
            self._excuse_silence(now)
        self._timer.is_step_due, self._stepped_at = False, now
        is_large = self._links_changed and len(self.router.view.own_prefixes or ()) > MANY_PREFIXES
        self._has_put_off_links = is_large and not self._has_put_off_links
        if self._has_put_off_links:
            self.wake()  # a failed link's labels must not wait for a long announcement
        elif self._links_changed:
            self._adapt_to_links()
        return now

    def _write(self, output: Output) -> None:
        """Labels come before the routes that use them."""
        if output.sightings:
            next_hop_entries.follow(self.commands, output.sightings)
        if output.labels:
            self.switching.write(output.labels)
        if output.transit_filter:
            self.transit_filter.write(output.transit_filter)
        if output.routes or output.backups or output.guards or output.pins is not None:
            self.fib.write(output)
        if output.groups:
            self.multicast.write(output.groups)
        if output.group_setup:
            self.multicast.configure(output.group_setup)
        if output.to_hosts and self.igmp:
            self.igmp.send(output.to_hosts)
        if probes := output.probes:
            self.switching.send_probes(probes.to_send)
            probes.take_arrivals(self.switching.arrived_probes(probes.asked_for), time.monotonic())

    def _report(self, output: Output, now: float) -> None:
        if output.routes:
            self.changed_at = now
        if output.events:
            kinds = set(map(type, output.events))
            if kinds != {BypassChanged}:
                self.changed_at = now
            if NeighborUp in kinds or NeighborDown in kinds:
                self.origination.peers.look_soon()
            self.event_log.record(output.events, now)
        if self.watchers.readers:
            self.watchers.note(output, now)

    def _plan_next_step(self, now: float) -> None:
        if self._is_stopping and self.router.has_left(now):
            self.finished.set_result("said goodbye and removed all routes")
        elif self._is_stopping and self.router.has_paused():
            self.finished.set_result("left the routes in place; the neighbours await a restart")
        else:
            self._timer.plan(self.router.deadline())

    def _excuse_silence(self, now: float) -> None:
        """The router is about to look at its timers, and might take a neighbour for silent."""
        if self._hello_sockets:
            for hello in self._hello_sockets.take_routine(now):
                self.router.receive_late(*hello)
        if now > (deadline := self._timer.deadline) + LATE:
            # It may be this process that was silent, and not the neighbours.
            self.router.allowances.discount_stall(now - max(deadline, self._stepped_at), now)
        self._overload.make_allowance(self.router, now)
        self._congestion.make_allowance(self.router, now)

    def _adapt_to_links(self) -> None:
        self._links_changed = False
        if not self._hello_sockets:
            with suppress(OSError):  # neighbours are still found, since they answer our own hellos
                self._hello_sockets = HelloSockets(self._receive_hello)
        self._announce()
        self._update_host_links()
        self._tidying.request()
        self._address_check.request(after_repair=True)
        self.fib.check_soon()

    def _receive_hello(self, index: int, source: Address, data: bytes, now: float) -> None:
        self.router.receive(index, source, data, now)
        self.wake()

    def _read_links_again(self) -> None:
        self._follow(self.links.read_everything())

    def _handle_link_events(self, events: list[Message] | None) -> None:
        self._follow(self.links.apply(events))

    def _follow(self, changed_links: Iterable[int]) -> None:
        for index in changed_links:
            is_ours = self.interfaces.update(index, self.loop.time())
            self._links_changed |= self.origination.note_link(index, is_ours)
            if self.igmp and self.igmp.concerns(index, self.config):
                self._links_changed = True
        if self._links_changed:
            self.wake()
        if not self.links.is_complete:
            self._link_check.request()

    def _ask_for_ipv4_address(self) -> None:
        if self._has_asked_for_address or self.origination.has_ipv4_address():
            return
        if any(map(prefix.is_ipv4, self.router.view.routes)):
            self._has_asked_for_address = True
            log.warning(
                "this router forwards IPv4 but has no such address, which traceroute and path MTU "
                "discovery need; add one to lo",
            )

    def _tidy(self) -> None:
        """What can wait until the routes are repaired."""
        self.interfaces.tidy()
        self.multicast.check()
        if self.igmp:
            self.igmp.tidy()
        if self.interfaces.lost_carrier:
            neighbors.flush_unresolved(self.commands, self.interfaces.lost_carrier)
            self.interfaces.lost_carrier.clear()

    def _announce_anew(self) -> None:
        self._announce()
        self.wake()

    def _announce(self) -> None:
        statuses = self.interfaces.statuses
        self.lans.follow(statuses)
        prefixes = self.origination.prefixes(self.config, statuses, self.services.prefixes())
        self.router.announce(prefixes, self.lans.passive_addresses)
        self.fib.kernel.prefer_sources(self.origination.sources(self.config))
