"""The daemon's routes in the kernel.

There is one record of each, which stands both for what is wanted and for what the kernel has. The
few for which those are known to differ are listed apart, until they are next written.
"""

import errno
import sys
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import islice
from typing import Final, NamedTuple, TypeAlias

from pyroute2.netlink import NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELROUTE, RTM_NEWROUTE

from routed.linux import netlink
from routed.linux.netlink import Netlink, Refusal, Request
from routed.linux.routing import route_messages
from routed.linux.routing.route_messages import (
    PROTOCOL,
    RTA_PRIORITY,
    Route,
    Template,
    deletion,
    template,
)
from routed.protocol.events import Hops
from routed.protocol.prefix import Address, Prefix, is_ipv4

Key: TypeAlias = tuple[int, Prefix]  # the metric, and the prefix
Changes: TypeAlias = tuple[int, Mapping[Prefix, Hops | None]]  # at one metric; None removes

_CREATE: Final = NLM_F_CREATE | NLM_F_EXCL  # fails rather than overwrite another owner's route
_REPLACE: Final = NLM_F_CREATE | NLM_F_REPLACE  # hits the first route of that key, whoever owns it
_APPEND: Final = NLM_F_CREATE | NLM_F_APPEND
# Added to a metric, it names a second IPv4 route of the same prefix and metric.
BEHIND: Final = 2**32
_TAKEN: Final = Refusal(errno.EEXIST, "a route of another owner has the same prefix and metric")
_GONE_ALREADY: Final = RTM_DELROUTE, errno.ESRCH  # the kernel drops routes with their links
_MOST_SWEEPS: Final = 3
_ROUTES_IN_A_SLICE: Final = 1000


class Dump(NamedTuple):
    installed: dict[Key, Route]  # those that the daemon may have written
    with_dead_hops: dict[Key, Hops]
    strays: list[Request]  # the deletions of the others


class KernelRoutes:
    def __init__(self, commands: Netlink, table: int) -> None:
        self.table = table
        self.sources: dict[int, Address] = {}  # the preferred ones, by address size
        self.wanted: dict[int, dict[Prefix, Template]] = {}  # by metric
        self.refused: dict[Key, Refusal] = {}
        self.writes = self.errors = self.repairs = 0
        self._commands = commands
        # What the kernel has instead. An IPv6 route with several hops that we did not write stays
        # here even if it is the wanted one, as a dump shows other owners' hops as part of it.
        self._found: dict[Key, Route | None] = {}
        self._with_dead_hops: dict[Key, Hops] = {}
        self._version = 0  # rises when a dump that is under way may be out of date

    def may_write(self) -> bool:
        """The kernel checks privileges first, so a request that is otherwise void tells."""
        nonsense = deletion(bytes(4) + b"\xff", Route(self.table, 0))
        refusals = self._commands.request([nonsense])
        return not refusals or refusals[0].code != errno.EPERM

    def apply(self, layers: Iterable[Changes]) -> None:
        """Write the changes in the order given."""
        table, sources, found = self.table, self.sources, self._found
        requests: list[Request] = []
        written: list[tuple[int, Prefix, Template | None]] = []
        self._version += 1
        for metric, changes in layers:
            wanted, real = self.wanted.setdefault(metric, {}), metric % BEHIND
            for prefix, hops in changes.items():
                if hops is None:
                    old, new = wanted.pop(prefix, None), None
                else:
                    old, size = wanted.get(prefix), len(prefix) - 1
                    new = wanted[prefix] = template(size, table, real, hops, sources.get(size))
                if found and (metric, prefix) in found:
                    old = self._take_found(metric, prefix, hops)
                if old != new and (sent := new or old):
                    body = sent.family + prefix[-1:] + sent.rest + prefix[:-1]
                    if new and metric != real:
                        if old:
                            requests.append(deletion(prefix, old.route))
                            written.append((metric, prefix, None))
                        requests.append((RTM_NEWROUTE, _APPEND, body))
                    elif new:
                        requests.append((RTM_NEWROUTE, _REPLACE if old else _CREATE, body))
                    else:
                        requests.append((RTM_DELROUTE, 0, body))
                    written.append((metric, prefix, old))
        self.writes += len(requests)
        if refusals := self._commands.request(requests):
            self._note_refusals(
                (*written[position], refusal)
                for position, refusal in refusals.items()
                if (requests[position][0], refusal.code) != _GONE_ALREADY
            )

    def _take_found(self, metric: int, prefix: Prefix, hops: Hops | None) -> Template | None:
        """What is in the kernel, once it is safe to write those hops over it."""
        self.refused.pop((metric, prefix), None)
        route = self._found.pop((metric, prefix))
        if route and hops is not None and _may_be_merged(prefix, route):
            route = self._unmerge(prefix, route, hops)
        return _template(prefix, route) if route else None

    def _unmerge(self, prefix: Prefix, route: Route, hops: Hops) -> Route | None:
        """Delete the unwanted hops singly. One that is not ours stays, and the kernel says so."""
        unwanted = tuple(hop for hop in route.hops if hop not in hops)
        if unwanted and self._commands.request([deletion(prefix, route._replace(hops=unwanted))]):
            self._commands.request([deletion(prefix, route)])
            return None
        kept = tuple(hop for hop in route.hops if hop in hops)
        return route._replace(hops=kept) if kept else None

    def _note_refusals(
        self, refusals: Iterable[tuple[int, Prefix, Template | None, Refusal]]
    ) -> None:
        outdated = []
        for metric, prefix, old, refusal in refusals:
            self.errors += 1
            self.refused[metric, prefix], self._found[metric, prefix] = refusal, None
            if old:
                # The neighbours are about to be told that the old next hops are out of use.
                outdated.append(deletion(prefix, old.route))
        self._commands.request(outdated)

    def hops(self) -> dict[int, dict[Prefix, Hops]]:
        """Of all wanted routes, by metric."""
        return {
            metric: {prefix: form.route.hops for prefix, form in layer.items()}
            for metric, layer in self.wanted.items()
        }

    def count_installed(self, metric: int) -> int:
        wanted = self.wanted.get(metric, {})
        found = self._found.items()
        return len(wanted) + sum(bool(r) - (p in wanted) for (m, p), r in found if m == metric)

    def _wanted(self, key: Key) -> Route | None:
        form = self.wanted.get(key[0], {}).get(key[1])
        return form.route if form else None

    def _installed(self, key: Key) -> Route | None:
        return self._found.get(key, self._wanted(key))

    def prefer_sources(self, sources: Mapping[int, Address]) -> None:
        if sources != self.sources:
            self.sources = dict(sources)
            self.apply(self.hops().items())

    def adopt(self, metrics: Collection[int]) -> bool:
        """Want the routes that the kernel has at those metrics. False if it has none at any.

        The neighbours are waiting, so one reading of the table also has to find the rivals.
        """
        self.wanted, rivals = {metric: {} for metric in metrics}, list[bytes]()
        self._sort(self._ours_among_all(rivals), dump := _empty())
        if dump.strays:
            self.read(dump)
            dump = self._dump()
        self._found = {}
        self._with_dead_hops = dump.with_dead_hops
        templates: dict[tuple[int, int], Template] = {}  # equal routes are mostly one object
        for key, route in dump.installed.items():
            metric, prefix = key
            if metric in metrics:
                if not (form := templates.get(shape := (id(route), len(prefix)))):
                    form = templates[shape] = _template(prefix, route)
                self.wanted[metric][prefix] = form
            if metric not in metrics or _may_be_merged(prefix, route):
                self._found[key] = route
        for body in rivals:
            self.note_addition(*route_messages.parse(body))
        return bool(dump.installed)

    def read(self, dump: Dump | None = None) -> int:
        """Take the kernel's word for what is installed, from a new dump unless one is given.

        Strays are deleted, and counted: routes of our protocol that the daemon cannot have written.
        """
        swept = 0
        self._version += 1
        for _ in range(_MOST_SWEEPS):  # the kernel cannot tell some strays from our own route
            (installed, self._with_dead_hops, strays), dump = dump or self._dump(), None
            if not strays:
                break
            swept += len(strays) - len(self._commands.request(strays))
        doubted, self._found = self._found, {}
        for metric, layer in self.wanted.items():
            for prefix, form in layer.items():
                route = installed.pop(key := (metric, prefix), None)
                if route != form.route or (key in doubted and _may_be_merged(prefix, form.route)):
                    self._found[key] = route
        self._found.update(installed)
        return swept

    def _dump(self) -> Dump:
        self._sort(route_messages.stream(self._commands, PROTOCOL, self.table), dump := _empty())
        return dump

    def dump_in_slices(self, catch_up: Callable[[], None]) -> Generator[None, None, Dump | None]:
        """Routing goes on wherever it yields. None if a route has changed meanwhile.

        `catch_up` handles the events of other programs' changes.
        """
        version, dump = self._version, _empty()
        with closing(Netlink()) as own:
            bodies = route_messages.stream(own, PROTOCOL, self.table)
            while part := list(islice(bodies, _ROUTES_IN_A_SLICE)):
                self._sort(part, dump)
                yield
                catch_up()
                if self._version != version:
                    return None
        return dump

    @property
    def is_large(self) -> bool:
        return sum(map(len, self.wanted.values())) > _ROUTES_IN_A_SLICE

    def _sort(self, bodies: Iterable[bytes], dump: Dump) -> None:
        installed, with_dead_hops, strays = dump
        for body in bodies:
            prefix, route = route_messages.parse(body)
            key = route.metric, prefix
            if route.table != self.table:
                continue
            if not route.is_plain:
                strays.append(route_messages.deletion_as_dumped(body))
                continue
            if route.dead:
                with_dead_hops[key] = route.dead
                route = route._replace(dead=())
            if (first := installed.setdefault(key, route)) is not route and first != route:
                behind = route.metric + BEHIND, prefix
                if route == self._wanted(key) and not self._wanted(behind):
                    installed[key], route = route, first
                elif behind[0] in self.wanted and is_ipv4(prefix) and behind not in installed:
                    installed[behind] = route
                    continue
                strays.append(deletion(prefix, route))

    def reconcile(self, dump: Dump | None = None) -> int:
        """Restore what is missing or altered, and sweep what is not wanted. Return how many."""
        swept = self.read(dump)
        self.repairs += swept
        return swept + self.mend()

    def mend(self) -> int:
        """Write the routes for which the kernel is known to have something else."""
        wrong: dict[int, dict[Prefix, Hops | None]] = {}
        for key, route in self._found.items():
            if route != (wanted := self._wanted(key)):
                wrong.setdefault(key[0], {})[key[1]] = wanted.hops if wanted else None
                self._with_dead_hops.pop(key, None)
        self.refused = {}
        self.apply(sorted(wrong.items()))
        repaired = sum(map(len, wrong.values())) - len(self.refused) + self._revive_hops()
        self.repairs += repaired
        return repaired

    def _revive_hops(self) -> int:
        """An IPv4 hop dies with its interface's last address, though it needs none.

        Equal routes share their hops in the kernel, so writing one again would change nothing.
        They all have to let go of the dead hop first.
        """
        remainders, without, whole = [], [], []
        for key, dead in self._with_dead_hops.items():
            route, prefix = self._wanted(key), key[1]
            if route and is_ipv4(prefix) and (alive := [h for h in route.hops if h not in dead]):
                remainders.append((key, remainder := route._replace(hops=tuple(alive))))
                without.append(_replacement(prefix, remainder))
                whole.append(_replacement(prefix, route))
        self.writes += 2 * len(whole)
        self._commands.request(without)
        refusals = self._commands.request(whole)
        for position, refusal in refusals.items():
            key, remainder = remainders[position]
            self._found[key], self.refused[key] = remainder, refusal
        return len(whole) - len(refusals)

    def find_rivals(self) -> None:
        """Look through the whole table, for when there were no events to tell of them."""
        rivals: list[bytes] = []
        deque(self._ours_among_all(rivals), maxlen=0)
        for body in rivals:
            self.note_addition(*route_messages.parse(body))

    def _ours_among_all(self, rivals: list[bytes]) -> Iterator[bytes]:
        """Other owners' routes that may have one of our metrics are added to `rivals`."""
        metrics = {metric % BEHIND for metric in (*self.wanted, *(m for m, _ in self._found))}
        marks = [netlink.attribute(RTA_PRIORITY, m.to_bytes(4, sys.byteorder)) for m in metrics]
        for body in route_messages.stream(self._commands, None, self.table):
            if body[route_messages.PROTOCOL_AT] == PROTOCOL:
                yield body
            elif any(map(body.__contains__, marks)):
                rivals.append(body)

    def note_addition(self, prefix: Prefix, route: Route) -> None:
        """Someone else has added it. If it has the key of one of ours, ours gives way."""
        ours = self._installed(key := (route.metric, prefix))
        if route.table != self.table or route.is_selective or not ours:
            return
        self._version += 1
        if route.protocol != PROTOCOL:
            self._commands.request([deletion(prefix, ours)])
            self._found[key], self.refused[key] = None, _TAKEN
            if self._wanted(behind := (route.metric + BEHIND, prefix)):
                self.apply([(behind[0], {prefix: None})])
        elif _may_be_merged(prefix, route):
            hops = tuple(sorted({*ours.hops, *(hop for hop in route.hops if hop.gateway)}))
            self._found[key] = ours._replace(hops=hops)


def _empty() -> Dump:
    return Dump({}, {}, [])


def _may_be_merged(prefix: Prefix, route: Route) -> bool:
    """IPv6 merges the routes of one key, and a dump shows all their hops as the first owner's."""
    return len(route.hops) > 1 and not is_ipv4(prefix)


def _template(prefix: Prefix, route: Route) -> Template:
    return template(len(prefix) - 1, route.table, route.metric, route.hops, route.source)


def _replacement(prefix: Prefix, route: Route) -> Request:
    return RTM_NEWROUTE, _REPLACE, route_messages.to_add(prefix, route)
