"""Moves the prefixes of services into the announcement, and out of it without loss.

An address is on lo before its prefix is announced, and until no router sends traffic here for it.
A prefix that others have too leaves by way of the *handover tree*: see docs/design/protocol.md.
"""

import asyncio
import errno
from collections.abc import Callable, Collection, Iterable
from typing import Final

from routed.daemon.configuration.settings import Config
from routed.daemon.services.health import Health
from routed.daemon.services.leases import Leases
from routed.daemon.services.memory import PASSING, WITHDRAWN, Memory, Record
from routed.linux.host import links
from routed.linux.host.links import LOOPBACK_INDEX, Links
from routed.linux.netlink import Netlink
from routed.protocol.prefix import Prefix
from routed.protocol.router import Router
from routed.protocol.routing import filters
from routed.protocol.timing import NEVER

CROSSING: Final = 0.3  # in which news, or a packet, is taken to cross the network
LOOK_EVERY: Final = 0.02
LONGEST_WAIT: Final = 5.0  # for neighbours, of which one may be away


class Services:
    def __init__(
        self, host: Links, router: Router, commands: Netlink, changed: Callable[[], None]
    ) -> None:
        """`changed` is called when `prefixes` may give another answer."""
        self.checks: dict[Prefix, Health] = {}
        self.announced: dict[Prefix, int] = {}  # to their metrics
        self.leaving: set[Prefix] = set()  # whose traffic is moving away
        self.obstacles: dict[Prefix, str] = {}  # of those that are wanted
        self.changed_at: dict[Prefix, float] = {}
        self._memory = Memory()
        self.withdrawn = {r.prefix for r in self._memory.records if r.kind == WITHDRAWN}  # by hand
        self.leases = Leases(self._memory.records, changed)
        self._host = host
        self._router = router
        self._commands = commands
        self._changed = changed
        self._config: Config | None = None
        self._loop = asyncio.get_running_loop()
        self._handover: asyncio.Task[None] | None = None

    def configure(self, config: Config) -> None:
        """A service that stays keeps its verdict, also across a restart."""
        passing: set[Prefix] = set(self.announced)
        if not self._config:
            passing = {r.prefix for r in self._memory.records if r.kind == PASSING}
            passing |= self._on_loopback(only_ours=True) - self.withdrawn
        self._config, former, self.checks = config, self.checks, {}
        for service in config.services:
            own = service.prefix
            health = former.pop(own, None) or Health(service, own in passing, self._changed)
            health.service, self.checks[own] = service, health
        for health in former.values():
            health.close()
        self.withdrawn &= self.checks.keys()
        for own in self.checks.keys() & self.leases.best().keys():
            self.leases.end(own)

    def set_withdrawn(self, prefix: Prefix, is_withdrawn: bool) -> None:
        (self.withdrawn.add if is_withdrawn else self.withdrawn.discard)(prefix)
        self._changed()

    def _wanted(self) -> dict[Prefix, int]:
        wanted = {prefix: lease.metric for prefix, lease in self.leases.best().items()}
        for prefix, health in self.checks.items():
            if health.is_up and prefix not in self.withdrawn:
                wanted[prefix] = health.service.metric
        return {prefix: metric for prefix, metric in wanted.items() if prefix not in self.obstacles}

    def prefixes(self) -> dict[Prefix, int | None]:
        """Update the addresses. Return the metrics, and None for the services that are down."""
        self.obstacles = {}
        self._add_addresses(self._wanted())
        wanted = self._wanted()
        self._set(
            {p: metric for p, metric in wanted.items() if metric < self.announced.get(p, NEVER)}
        )
        self._set(dict.fromkeys(self.obstacles))
        if not self._handover and (wanted != self.announced or self._unneeded_addresses()):
            self._handover = asyncio.create_task(self._hand_over())
        passing = (Record(p, PASSING) for p, health in self.checks.items() if health.is_up)
        withdrawn = (Record(prefix, WITHDRAWN) for prefix in self.withdrawn)
        self._memory.write({*passing, *withdrawn, *self.leases.records()})
        return {**dict.fromkeys(self.checks), **self.announced}

    def _set(self, metrics: dict[Prefix, int | None]) -> None:
        for prefix, metric in metrics.items():
            if (metric is None) == (prefix in self.announced):
                self.changed_at[prefix] = self._loop.time()
            self.announced.pop(prefix, None)
            if metric is not None:
                self.announced[prefix] = metric

    def _on_loopback(self, only_ours: bool = False) -> set[Prefix]:
        """A service with a check takes over its address from whoever has added it."""
        addresses = self._host.by_index[LOOPBACK_INDEX].addresses.values()
        return {
            a.subnet
            for a in addresses
            if _is_address(a.subnet)
            and (a.is_of_service or (a.subnet in self.checks and not only_ours))
        }

    def _unneeded_addresses(self) -> set[Prefix]:
        return self._on_loopback() - self.announced.keys()

    def _add_addresses(self, wanted: Iterable[Prefix]) -> None:
        loopback, missing = self._host.by_index[LOOPBACK_INDEX], []
        for prefix in wanted:
            if self._config and not filters.permits(self._config.export_filter, prefix):
                self.obstacles[prefix] = "the export filter denies it"
            elif _is_address(prefix) and not loopback.is_up:
                self.obstacles[prefix] = "lo is down; run `ip link set lo up`"
            elif _is_address(prefix) and not loopback.has_address(prefix[:-1]):
                missing.append(prefix)
        refusals = self._commands.request([links.add_service_address(p[:-1]) for p in missing])
        for position, refusal in refusals.items():
            if refusal.code != errno.EEXIST:
                self.obstacles[missing[position]] = f"lo refuses the address: {refusal.text}"

    def _remove_addresses(self, prefixes: Iterable[Prefix]) -> None:
        self._commands.request([links.delete_from_loopback(prefix[:-1]) for prefix in prefixes])
        for prefix in prefixes:  # without waiting for the events
            self._host.by_index[LOOPBACK_INDEX].addresses.pop((prefix[:-1], prefix), None)

    def _worse(self, among: Collection[Prefix]) -> dict[Prefix, int | None]:
        wanted = self._wanted()
        return {
            p: wanted.get(p) for p in among if wanted.get(p, NEVER) > self.announced.get(p, NEVER)
        }

    async def _hand_over(self) -> None:
        """Of all that have got worse by now. Any later ones have their turn afterwards."""
        view, worse = self._router.view, self._worse(self.announced)
        self.leaving = worse.keys() | self._unneeded_addresses()
        shared = {prefix: self.announced[prefix] for prefix in worse if view.other_origins(prefix)}
        if shared:
            await self._announce_in_handover_tree(shared)
        self._set(self._worse(worse))
        await self._announce_in_handover_tree(shared)
        self._router.hand_over({})
        self._changed()
        give_up_at = self._loop.time() + LONGEST_WAIT
        while shared and self._loop.time() < give_up_at:
            await asyncio.sleep(LOOK_EVERY)
            if not (view.is_handing_over or any(view.routes.get(p) == () for p in shared)):
                await asyncio.sleep(CROSSING)
                break
        self._remove_addresses(self.leaving & self._unneeded_addresses())
        self.leaving, self._handover = set(), None
        known = self.checks.keys() | self.announced.keys()
        self.changed_at = {p: when for p, when in self.changed_at.items() if p in known}
        self._changed()

    async def _announce_in_handover_tree(self, prefixes: dict[Prefix, int]) -> None:
        self._router.hand_over(prefixes)
        self._changed()
        await asyncio.sleep(CROSSING)

    def is_moving(self, prefix: Prefix) -> bool:
        return prefix in self.leaving or bool(self._worse([prefix]))

    def close(self, leave_in_place: bool) -> None:
        self.leases.close()
        for health in self.checks.values():
            health.close()
        if self._handover:
            self._handover.cancel()
        if not leave_in_place:
            self._remove_addresses(self._on_loopback(only_ours=True))
            self._memory.write(set())


def _is_address(prefix: Prefix) -> bool:
    return prefix[-1] == 8 * (len(prefix) - 1)
