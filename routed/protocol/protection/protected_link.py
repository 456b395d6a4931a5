"""The bypass of one session's link: the path that we offer, and the one that we are offered."""

from collections.abc import Mapping, Set
from itertools import pairwise
from typing import Final, NamedTuple

from routed.protocol import labels
from routed.protocol.adjacency.session import Session
from routed.protocol.events import LABELS_STOPPED, BypassChanged, NextHop
from routed.protocol.link_map import Crossing, PortOf
from routed.protocol.messages.wire import Binding, Path, PathChoice
from routed.protocol.protection import detours
from routed.protocol.protection.label_distribution import ReadyPath
from routed.protocol.protection.link_probes import VERSIONS, LinkProbes

IPV4_ONLY: Final = "for IPv4 only, since each other path has a link without IPv6"
UNTESTED: Final = "the neighbour's release does not say whether probes have arrived"


class OfferedPath(NamedTuple):
    id: int
    path: Path  # from the neighbour to this router


class ProtectedLink:
    """Lasts as long as its session, and so do the rules that let the neighbour's packets in."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.offered: OfferedPath | None = None
        self.former: OfferedPath | None = None  # kept until the neighbour has let go of it
        self.outbound: ReadyPath | None = None
        self.offered_detours: dict[Path, int] = {}  # to their ids
        self.detours: dict[str, ReadyPath] = {}  # towards the neighbour, by merge point
        self.carries_ipv6 = False  # every link of the outbound path does
        # The outbound path and all detours, each with the address sizes that it should carry.
        self.paths: dict[ReadyPath, tuple[int, ...]] = {}
        self.obstacle: str | None = None  # where the map shows one on the outbound path
        self.probes = LinkProbes(session)
        self.probed_for: object = None
        # The links of the shortest path from the neighbour that are yet to be left out.
        self.tried_for: object = None
        self.suspects: list[Crossing | None] = []
        self.is_planned = False  # so routing has been quiet since the session began
        self.problem: str | None = None  # why nothing is offered
        self.audits_unused = 0
        self.reported: BypassChanged | None = None

    def offer(self, new: OfferedPath | None) -> None:
        if self.offered and self.offered.id == self.session.labels.their_choice.used:
            self.former = self.offered
        self.offered, self.audits_unused = new, 0

    def give_up(self, problem: str) -> None:
        self.offered = self.former = None
        self.offered_detours, self.problem = {}, problem

    @property
    def inbound(self) -> list[OfferedPath]:
        return [path for path in (self.offered, self.former) if path]

    def ends(self) -> dict[labels.Label, Binding]:
        """Of the paths by which the neighbour's packets may arrive."""
        if self.former and self.former.id != self.session.labels.their_choice.used:
            self.former = None
        paths = [*self.inbound, *((number, path) for path, number in self.offered_detours.items())]
        return {labels.last_of(n): Binding(labels.last_of(n), path, 0) for n, path in paths}

    def choose(
        self, ready: Mapping[int, ReadyPath], without_ipv6: Set[PortOf], obstacles: Set[Crossing]
    ) -> None:
        """Take the neighbour's latest offer once it is ready, and until then the one in use."""
        session, ready = self.session, ready if self.offered or self.former else {}
        latest = session.labels.their_choice.offered
        # An offer that was withdrawn before its router knew of the failure is still there to use.
        is_wanted = latest or session.link.bypass
        found = ready.get(latest) or ready.get(self._used) if is_wanted else None
        self.outbound = found if found and found.path[-1] == (session.link.router, 0) else None
        self.carries_ipv6 = bool(found and found.carries_ipv6(without_ipv6))
        last = session.link.router, session.echo  # the tail's rule goes with this session
        offered = [path for path in ready.values() if path.path[-1] == last]
        stopped = {target.label for target in self.probes.stopped}
        self.detours = {detours.merge_point(r.path): r for r in offered if r.label not in stopped}
        self.paths = {
            path: (4, 16) if session.link.via_ipv6 and path.carries_ipv6(without_ipv6) else (4,)
            for path in filter(None, (self.outbound, *offered))
        }
        hops = pairwise(self.outbound.path) if obstacles and self.outbound else ()
        places = (f"between {a[0]} and {b[0]}" for a, b in hops if (*a, b[0]) in obstacles)
        self.obstacle = next(places, None)
        choice = PathChoice(self.offered.id if self.offered else 0, self._used)
        session.end.is_urgent |= session.labels.publish_choice(choice)

    @property
    def _used(self) -> int:
        return labels.path_id(self.outbound.label) if self.outbound else 0

    def audit(self) -> None:
        is_unused = self.offered and self.offered.id != self.session.labels.their_choice.used
        self.audits_unused = self.audits_unused + 1 if is_unused else 0

    @property
    def is_ready(self) -> bool:
        """In both directions."""
        used = self.session.labels.their_choice.used
        return self.outbound is not None and any(path.id == used for path in self.inbound)

    def next_hop(self, size: int) -> NextHop | None:
        """Onto the bypass, for addresses of `size` bytes."""
        if self.outbound is None or (size == 16 and not self.carries_ipv6):
            return None
        return self.outbound.next_hop(size)

    @property
    def awaits_probes(self) -> bool:
        return self.is_ready and self.reported is not None and self.reported.state == "pending"

    @property
    def stopped_path(self) -> int:
        """The id of the outbound path, if only the neighbour's trials can find where it fails."""
        is_stopped = any(labels.path_id(t.label) == self._used for t in self.probes.stopped)
        return self._used if is_stopped and not self.obstacle else 0

    def describe(self) -> BypassChanged:
        link, path, reason = self.session.link, [], None
        if self.outbound and self.is_ready:
            state, reason = (
                ("active", link.bypass.reason) if link.bypass else self._judge(self.outbound)
            )
            path = [router for router, _ in self.outbound.path if state != "pending"]
        elif self.problem:
            state, reason = "unprotected", self.problem
        else:
            state, reason = "pending", "its path is being set up"
        return BypassChanged(link.router, link.interface.name, state, tuple(path), reason)

    def _judge(self, path: ReadyPath) -> tuple[str, str | None]:
        """The state of a path that is ready, and the reason."""
        verdicts = {size: self.probes.verdict(path, size) for size in self.paths[path]}
        limit = IPV4_ONLY if self.session.link.via_ipv6 and not self.carries_ipv6 else None
        if not self.probes.are_answered:
            if self.obstacle:
                return "unprotected", f"{LABELS_STOPPED} labelled frames {self.obstacle}"
            return "untested", f"{UNTESTED}; it is {limit}" if limit else UNTESTED
        if None in verdicts.values():
            return "pending", "its path is being probed"
        if stopped := " and ".join(f"IPv{VERSIONS[s]}" for s, ok in verdicts.items() if not ok):
            place = self.obstacle or "on its path"
            return "unprotected", f"{LABELS_STOPPED} labelled {stopped} frames {place}"
        return "protected", limit
