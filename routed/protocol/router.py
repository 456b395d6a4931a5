"""One router.

Tell it what happened (`receive`, `set_interface`, `remove_interface`, `announce`, `leave`), then
call `poll` and carry out what that returns. Call `poll` again no later than `deadline()`.
Read it through `view`. Its other parts are for the core itself, and for tests that corrupt them.
"""

from collections.abc import Iterable, Mapping, Set
from random import Random

from routed.protocol.adjacency.interface import Interface
from routed.protocol.adjacency.neighbors import Neighbors
from routed.protocol.adjacency.port import Port
from routed.protocol.adjacency.reception import Reception
from routed.protocol.adjacency.session import Session
from routed.protocol.allowances import Allowances
from routed.protocol.audit import Audit
from routed.protocol.corruption import Corruption, corrupt, scramble
from routed.protocol.events import Event, NextHop, Outgoing, Output, Source
from routed.protocol.extension import Extension
from routed.protocol.inheritance import Inheritance
from routed.protocol.labels import LabelTable
from routed.protocol.lifecycle import LEAVING, MUTE, RUNNING, Identity
from routed.protocol.limits import Limits
from routed.protocol.messages import wire
from routed.protocol.messages.wire import Datagram, Relayed
from routed.protocol.multicast.groups import Groups
from routed.protocol.neighbor_states import NeighborStates
from routed.protocol.origin import Origin
from routed.protocol.pacing import Pacing
from routed.protocol.pins import Pins
from routed.protocol.prefix import Address, Prefix
from routed.protocol.protection.bypasses import Bypasses
from routed.protocol.protection.detour_heads import DetourHeads
from routed.protocol.protection.failover import Failover
from routed.protocol.protection.label_distribution import Distribution
from routed.protocol.quiet import Quiet
from routed.protocol.restart import Restart
from routed.protocol.routing.barrier import Barrier
from routed.protocol.routing.engine import Engine
from routed.protocol.routing.filters import FilterRule
from routed.protocol.routing.forest import Forest
from routed.protocol.routing.rules import Rules
from routed.protocol.routing.table import Table
from routed.protocol.shutdown import Leaving, Pausing
from routed.protocol.timing import HELLOS_PER_HOLD, NEVER, Timing
from routed.protocol.views import RouterView


class Router:
    def __init__(
        self,
        router_id: str,
        engine: Engine,
        random: Random,
        now: float,
        hello_interval: float = 1.0,
        inheritance: Inheritance | None = None,
        limits: Limits | None = None,
        remembered: Mapping[Source, float] | None = None,
    ) -> None:
        """`hello_interval` is the longest of any interface."""
        limits, beat = limits or Limits(), now + random.random() * hello_interval
        self.id = router_id
        self.timing = Timing(hello_interval * HELLOS_PER_HOLD)
        self._identity = Identity(
            router_id, engine.wire_name, random.getrandbits(32), self.timing.hold, beat
        )
        self._random = random
        self._events: list[Event] = []
        events = self._events

        forest = self.forest = Forest(self._identity, engine)
        barrier = self.barrier = Barrier(forest)
        table = self.table = Table()
        self._rules = Rules(forest, barrier, table)
        origin = self._origin = Origin(forest)
        quiet = self.quiet = Quiet(forest)

        neighbors = self.neighbors = Neighbors(forest, barrier, random, events, remembered or {})
        self._reception = Reception(neighbors, forest, barrier, limits, events)
        self.counters = neighbors.counters

        distribution = Distribution(router_id, random, limits.labels)
        bypasses = Bypasses(neighbors, forest, table, quiet, distribution, random, events)
        heads = DetourHeads(forest, bypasses, quiet, random)
        self.bypasses = bypasses
        self.failover = Failover(neighbors, forest, table, quiet, bypasses, heads)

        self.groups = Groups(neighbors, forest, origin, limits.groups, bypasses.ends_of, events)
        self.pins = Pins(neighbors, forest, table, origin, events)
        self._extensions: tuple[Extension, ...] = self.groups, self.pins
        self._in_use: list[Extension] = []  # in the last step

        self.view = RouterView(neighbors, forest, table, origin, self.groups, self.pins, bypasses)
        self.allowances = Allowances(neighbors, quiet)
        self.neighbor_states = NeighborStates(neighbors.sessions, forest, self.view)
        self._audit = Audit(forest, neighbors, bypasses, self.failover, quiet, self._extensions)
        self._restart = inheritance and Restart(
            inheritance, neighbors, forest, barrier, table, origin
        )
        self._pacing = Pacing(neighbors, forest, table, limits.routes_in_a_step)
        self._stopping: Pausing | Leaving | None = None
        self._version = neighbors.version  # that the other parts have followed
        self._labels = bypasses.labels  # as last written
        self._import_filter: tuple[FilterRule, ...] = ()
        self._goodbye_at = -NEVER  # when a neighbour last left

    # One step: `receive` for each datagram, and then `poll`.

    def receive(self, index: int, source: Address, data: bytes, now: float) -> None:
        port = self.neighbors.ports.get(index)
        datagram = self._reception.admission.read(port, source, data, now) if port else None
        if not port or not datagram or (datagram.sender == self.id and self._is_own(source)):
            return
        self.counters.received[wire.KIND_NAMES[datagram.kind]] += 1
        if datagram.kind >= wire.GOODBYE:
            self._receive_goodbye(port, datagram, source, now)
        elif self._identity.phase is not LEAVING and (
            session := self._reception.receive(port, datagram, source, now)
        ):
            if session.labels.news or session.groups.news:
                self._take_news(session)
            if datagram.relayed:
                self._receive_relayed(session, datagram.relayed, now)

    def poll(self, now: float) -> Output:
        output, neighbors = Output(), self.neighbors
        if neighbors.to_send:
            output.datagrams, neighbors.to_send = neighbors.to_send, []
        if self._stopping and self._go_on_stopping(output, now):
            return output
        self._run_timers(now)
        # A later phase may give an earlier one more to do, as when it alters our announcement.
        while True:
            self._protect(now)
            if self._pacing.puts_off_routing(self.bypasses.labels is not self._labels):
                break
            self._route(output, now)
            if not (self.forest.stale or self.failover.has_news or self._catch_up(now)):
                break
        self._finish(output, now)
        return output

    def _run_timers(self, now: float) -> None:
        neighbors = self.neighbors
        if self._audit.is_due(now):
            if not self._restart:
                self._identity.phase = RUNNING
            self._audit.run(now, self._events)
        if now >= neighbors.former.deadline:
            neighbors.former.expire(now)
        if now >= neighbors.deadline:
            for session, reason in neighbors.expire(now):
                self.failover.link_failed(session, reason, True, now)
        if self._restart:
            self._restart.advance(now)

    def _catch_up(self, now: float) -> bool:
        """With what has waited for quiet, if that has come. Only once the rules are up to date."""
        if now < self.quiet.due_at or not self.quiet.has_come(now):
            return False
        self.failover.catch_up(now)
        self._origin.catch_up(self.bypasses.own_links, self.bypasses.ports_without_ipv6())
        return True

    def _protect(self, now: float) -> None:
        """Follow the neighbours and their labels, which may in turn end sessions."""
        neighbors, failover = self.neighbors, self.failover
        while self._version != neighbors.version or failover.has_news or now >= failover.due_at:
            if self._version != neighbors.version:
                self._version, neighbors.former.deadline = neighbors.version, -NEVER
                self._rules.next_hops.forget()
                self.bypasses.follow_sessions(now)
                if self._import_filter:
                    self.set_import_filter(self._import_filter)
            failover.advance(now)

    def _route(self, output: Output, now: float) -> None:
        """Run the rules, and work out the routes and all that follows them."""
        origin, table, is_mute = self._origin, self.table, self._identity.phase is MUTE
        is_mixed = self.forest.announcements.usage.ports_without_ipv6 or origin.needs_ipv6_tree
        if is_mixed and not is_mute and origin.follow_families(now):
            self.quiet.wait(now)
        before = len(self._events)
        looked_at = self._rules.advance(now, self._events)
        if len(self._events) > before and self.quiet.due_at < NEVER:
            self.quiet.wait(now)
        if self._rules.replaced:
            self.failover.note_announcements(self._rules.replaced, now)
        if self.failover.merge_points.merges:
            self.failover.end_merges(now)
        if table.stale:
            table.write(output)
            if table.unprotected and self.quiet.due_at == NEVER:
                self.quiet.wait(now)
        self._in_use = []
        for extension in self._extensions:
            if extension.is_in_use and not is_mute:
                self._in_use.append(extension)
                extension.advance(looked_at, output, now)

    def _finish(self, output: Output, now: float) -> None:
        """Add the datagrams, and the rest of what the kernel needs."""
        neighbors = self.neighbors
        if self._restart and self._restart.conclude(output):
            self._restart = None
        if self.table.guards.touched:
            self.table.guards.write(output.guards)
        self._pacing.limit(output, now)
        if now >= self.bypasses.prober.due_at:
            output.probes = self.bypasses.prober.advance(now)
        neighbors.send_due(output.datagrams, now)
        if neighbors.sightings:
            output.sightings, neighbors.sightings = neighbors.sightings, []
        if self.bypasses.labels is not self._labels:
            self._write_labels(self.bypasses.labels, output)
        if now >= neighbors.former.deadline:
            away_for = self._stopping.away_for if isinstance(self._stopping, Pausing) else 0
            is_resuming = self._identity.is_resuming
            output.transit_filter = neighbors.former.update(neighbors, away_for, is_resuming, now)
        output.events += self._events
        self._events.clear()

    def _write_labels(self, table: LabelTable, output: Output) -> None:
        written, self._labels = self._labels, table
        output.labels = None if table == written else table

    def deadline(self) -> float:
        if isinstance(self._stopping, Leaving):
            return self._stopping.goodbye_at
        deadline = min(
            self._audit.due_at,
            self._rules.deadline,
            self.neighbors.deadline,
            self.neighbors.former.deadline,
            self.failover.deadline(),
            self.quiet.due_at,
            self.bypasses.prober.due_at,
            self._pacing.deadline,
        )
        for extension in self._in_use:
            deadline = min(deadline, extension.deadline())
        if self._stopping:
            deadline = min(deadline, self._stopping.deadline)
        return min(deadline, self._restart.deadline()) if self._restart else deadline

    # The rarer kinds of datagram.

    def receive_late(self, index: int, source: Address, data: bytes, arrived_at: float) -> None:
        """For a `RoutineHello`. It may wait until `deadline()`, and be overtaken by the rest."""
        if arrived_at > self._goodbye_at:  # or it would bring back a neighbour that has left
            self.receive(index, source, data, arrived_at)

    def take_relays(self) -> list[Outgoing]:
        """Other routers' datagrams on their bypasses. They may be sent ahead of `poll`."""
        return self.neighbors.take_relays() if self.neighbors.to_relay else []

    def receive_from_host(self, index: int, sender: bytes, packet: bytes, now: float) -> None:
        """IGMP or MLD, as a whole IP packet from that hardware address."""
        self.groups.hosts.receive(index, sender, packet, now)

    def _is_own(self, address: Address) -> bool:
        interfaces = (port.interface for port in self.neighbors.ports.values())
        return any(address == i.link_local or address in i.ipv4 for i in interfaces)

    def _take_news(self, session: Session) -> None:
        if session.labels.news:
            self.bypasses.take_news(session)
            self.failover.has_news = True
        if session.groups.news:
            self.groups.take_news(session)

    def _receive_relayed(self, sender: Session, relayed: Relayed, now: float) -> None:
        session = self.failover.relay(sender, relayed, now)
        inner = self._reception.read_relayed(session, relayed, now) if session else None
        if not (session and inner and self.failover.note_answer(session, now)):
            return
        if self._reception.deliver(session, *inner, relayed.source, now):
            self._take_news(session)

    def _receive_goodbye(self, port: Port, datagram: Datagram, source: Address, now: float) -> None:
        if self._reception.take_goodbye(port, datagram, now):
            self._goodbye_at = now
        if self._restart and self._identity.phase is MUTE:
            # No answer yet, since the kernel may still have routes through it.
            listed = (datagram.ipv4[at : at + 4] for at in range(0, len(datagram.ipv4), 4))
            self.give_up_gateways(NextHop(port.interface.index, a) for a in (source, *listed))
        elif datagram.kind == wire.GOODBYE:
            self._reception.answer_goodbye(port, datagram, source)

    # The host, and the settings.

    def set_interface(self, interface: Interface, now: float) -> None:
        if isinstance(self._stopping, Pausing):
            interface = self._stopping.mark(interface)
        if interface.index not in self.neighbors.ports:
            self.failover.link_returned(interface.index)
        self.neighbors.set_interface(interface, now)

    def remove_interface(
        self, index: int, reason: str, now: float, has_carrier: bool = False, tell: bool = False
    ) -> None:
        """Without a carrier it counts as cut. With one, or with `tell`, it says goodbye."""
        if (port := self.neighbors.ports.get(index)) is None:
            return
        if not has_carrier:
            self._origin.has_lost_link = True
            self.quiet.wait(now)
            for neighbor in list(port.neighbors.values()):
                if isinstance(neighbor, Session) and not neighbor.link.bypass:
                    self.failover.link_failed(neighbor, reason, False, now)
        self.neighbors.remove_port(index, reason, has_carrier, tell, now)

    def set_transit_filter_refused(self, is_refused: bool, now: float) -> None:
        """Until the kernel takes it, the barrier waits for those whom it should keep out."""
        self.neighbors.former.is_refused, self.neighbors.former.deadline = is_refused, now

    def set_foreign_routes(self, prefixes: Set[Prefix]) -> None:
        """Other owners' routes that lead to neighbours. What lies inside them gets a guard."""
        self.table.guards.set_foreign(prefixes)

    def announce(self, prefixes: Mapping[Prefix, int], lans: tuple[Address, ...] = ()) -> None:
        """Set this router's prefixes, with their metrics. The first call makes it a destination."""
        self._origin.lan_addresses = lans
        self._origin.set_prefixes(prefixes)

    def hand_over(self, prefixes: Mapping[Prefix, int]) -> None:
        self._origin.hand_over(prefixes)

    def set_engine(self, engine: Engine) -> None:
        """For other hold times. The neighbours go on being told the first engine's name."""
        self.forest.engine = engine

    def set_hello_interval(self, seconds: float) -> None:
        self.timing = Timing(seconds * HELLOS_PER_HOLD)
        self._identity.hold = self.timing.hold

    def set_groups(self, groups: Iterable[Address], can_forward: bool = True) -> None:
        """Those that the applications on this router have joined."""
        self.groups.configure(groups, can_forward)

    def set_host_links(self, interfaces: Iterable[Interface], now: float) -> None:
        """Those on which hosts join groups by IGMP and MLD. The protocol need not run on them."""
        self.groups.set_host_links(interfaces, now)

    def set_pins(self, peers: Iterable[str], shares_links: bool) -> None:
        """A router with pins shares its links in any case."""
        self.pins.configure(sorted(set(peers) - {self.id}), shares_links)

    def set_import_filter(self, rules: tuple[FilterRule, ...]) -> None:
        self._import_filter, neighbors = rules, self.neighbors
        links = [*(s.link for s in neighbors.sessions.values()), *neighbors.former.awaited]
        self.table.set_filter(rules, is_transit=bool(rules) and len({x.router for x in links}) > 1)

    # Restarting.

    @property
    def unheard_gateways(self) -> set[NextHop]:
        """The next hops of inherited routes that may be away for restarts of their own."""
        return self._restart.gateways.unheard if self._restart else set()

    def give_up_gateways(self, hops: Iterable[NextHop]) -> None:
        if self._restart:
            self._restart.gateways.give_up(hops)

    # Stopping.

    def pause(self, seconds: float, now: float) -> None:
        """Ask the neighbours to wait so long for a successor. If any does not agree, leave."""
        if not self._stopping:
            self._stopping = Pausing(self.neighbors, self._identity, seconds, now)
            self.groups.hosts.pause(seconds)

    def leave(self, now: float) -> None:
        """Withdraw every route, then say goodbye until `has_left`."""
        if not self.is_leaving:
            unknown_until = self._restart.unknown_until(now) if self._restart else now
            self._stopping = Leaving(self.neighbors, unknown_until, now)
            self._identity.phase = LEAVING

    def _go_on_stopping(self, output: Output, now: float) -> bool:
        """True if that is all there is to do."""
        if isinstance(self._stopping, Pausing):
            is_at_rest = self.forest.is_at_rest() and not self.forest.stale
            self._stopping.advance(self.failover.labels_needed_until(now), is_at_rest, now)
            if self._stopping.has_failed:
                self.leave(now)
        if not isinstance(self._stopping, Leaving):
            return False
        output.datagrams += self._stopping.due(self.timing.first_retry, now)
        self.table.clear(output)
        self._write_labels(LabelTable({}, frozenset()), output)
        for extension in self._extensions:
            extension.withdraw(output)
        if self._restart:
            self._restart.sweep(output)
        self._pacing.limit(output, now, is_last=True)
        if self.has_left(now):
            output.transit_filter = self.neighbors.former.clear()
        return True

    @property
    def is_leaving(self) -> bool:
        return self._identity.phase is LEAVING

    def has_left(self, now: float) -> bool:
        return isinstance(self._stopping, Leaving) and self._stopping.is_over(now)

    def has_paused(self) -> bool:
        is_agreed = isinstance(self._stopping, Pausing) and self._stopping.is_agreed
        return is_agreed and not self._identity.is_writing

    # Looking on, and meddling.

    @property
    def engine(self) -> Engine:
        return self.forest.engine

    @property
    def is_restarting(self) -> bool:
        """Whether routes of an earlier daemon are still to be dealt with."""
        return self._restart is not None

    @property
    def rejected_prefixes(self) -> int:
        return self.forest.announcements.rejected_prefixes

    def is_settled(self) -> bool:
        """Whether this router has nothing left to do, as far as it knows."""
        links = (session.link for session in self.neighbors.sessions.values())
        return (
            not (self._restart or self._identity.is_writing)
            and self.quiet.due_at == NEVER
            and self.forest.is_at_rest()
            and self.failover.is_at_rest()
            and all(extension.is_at_rest() for extension in self._extensions)
            and all(link.measured.penalty for link in links if link.measured)
            and self.neighbors.are_all_heard()
        )

    def corrupt(self, corruption: Corruption, now: float) -> None:
        sessions = self.neighbors.sessions.values()
        self._events.append(corrupt(self.forest, self._rules, sessions, corruption, now))

    def scramble_neighbor(self, router: str) -> None:
        """Corrupt the records of that neighbour. Raises ValueError if there is none."""
        records = [neighbor for neighbor in self.neighbors if neighbor.link.router == router]
        if not records:
            raise ValueError(f"{router!r} is not a neighbour of {self.id}")
        for neighbor in records:
            scramble(self.forest, neighbor, self._random)
        self.forest.review_all()
