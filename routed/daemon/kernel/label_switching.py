"""Carries the labels of bypasses into the kernel, and keeps them there.

What a step adds is written within it, and so is the removal of a path's end, on which loop freedom
rests. All else that is no longer wanted is harmless, and is swept when the repair is over.
"""

import asyncio
import errno
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import count
from typing import Final, NamedTuple

from routed.daemon.kernel.nft_tables import NftTable
from routed.daemon.kernel.reconciler import RAREST, Reconciler
from routed.daemon.telemetry.logs import Throttle, log
from routed.linux.host import neighbors
from routed.linux.host.links import Link
from routed.linux.host.neighbors import GATEWAY_SIZES, SECONDARY, LabelEntry
from routed.linux.listener import Listener
from routed.linux.netlink import Netlink
from routed.linux.nft import label_rules
from routed.linux.nft.nft_messages import NftSocket
from routed.linux.nft.nftables import NftablesError
from routed.linux.sockets import probe_sockets
from routed.protocol import labels
from routed.protocol.labels import LabelTable, OnLink, Probe

CHECK_AFTER: Final = 1.0  # a change, by when routing has usually recovered from it
FIRST_RETRY: Final = 30.0  # each attempt has the whole network plan its bypasses anew

# Kinds of interface, by what it takes to receive a frame for another hardware address. A card has
# no kind. Those not listed, such as macvlan, never see such a frame.
_UNFILTERED: Final = frozenset({"veth", "tun", "vxlan", "geneve", "gretap", "ip6gretap"})
_FILTERED: Final = frozenset({"", "vlan", "bond", "team", "bridge"})


class CardRefusal(NamedTuple):
    addresses: int  # how many secondary ones it should have taken
    cause: str


class LabelSwitching:
    def __init__(
        self,
        commands: Netlink,
        listener: Listener,
        reconciler: Reconciler,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when `mode` may give other answers, or `card_refusals` has."""
        consequence = "bypasses are off, so a failed link loses packets for a moment"
        self.table = NftTable(
            reconciler, self._create, self._note_problem, consequence, FIRST_RETRY
        )
        self.errors = self.repairs = 0
        self.card_refusals: dict[int, CardRefusal] = {}  # by interface
        self.probe_errors: dict[tuple[int, int], str] = {}  # by interface and address size
        self._commands = commands
        self._changed = changed
        self._socket: NftSocket | None = None  # while the table exists
        self._hooks: dict[int, tuple[str, str]] = {}  # by interface: its name and the chain's
        self._addresses: dict[int, bytes] = {}  # the interfaces' hardware addresses
        self._old_chains: list[str] = []
        self._chain_numbers = count(1)
        # The interfaces that need labels as secondary addresses, each with the label of its link.
        self._filtering: dict[int, labels.Label] = {}
        self._incoming: label_rules.Incoming = {}
        self._rules: dict[OnLink, int | None] = {}  # as written
        self._outgoing: frozenset[OnLink] = frozenset()
        self._secondary: set[OnLink] = set()
        self._old_entries: set[LabelEntry] = set()
        self._throttle = Throttle(burst=5)
        self._sweeping = reconciler.add(self._sweep)
        self._check = reconciler.add(self._check_entries, RAREST)
        listener.subscribe(
            *neighbors.EVENTS,
            lambda _: self._check.request(CHECK_AFTER),
            neighbors.changes_by_others(commands.port),
        )
        self._reconcile_entries(with_secondaries=True)  # those of an earlier daemon

    def mode(self, link: Link) -> int:
        """Prepare the interface, and say what it can do for bypasses."""
        if not self._socket:
            self.table.write(self._create)
        if not self._socket:
            return labels.OFF
        if self._addresses.setdefault(link.index, link.hardware_address) != link.hardware_address:
            self._addresses[link.index] = link.hardware_address
            self._check.request(0)  # the kernel has flushed even the permanent entries
        is_suited = link.hardware_address and link.kind in _UNFILTERED | _FILTERED
        if not (is_suited and self._hook(self._socket, link)):
            return labels.PROTECTED
        if link.kind in _FILTERED:
            self._filtering[link.index] = labels.of_link_to(link.hardware_address)
            self._write_entries(self._outgoing)
        return labels.CARRIES

    def release(self, index: int) -> None:
        """The interface is gone, or has no more use for labels."""
        self._addresses.pop(index, None)
        if hook := self._hooks.pop(index, None):
            self._old_chains.append(hook[1])
            self._filtering.pop(index, None)
            self.card_refusals.pop(index, None)
            self.probe_errors = {k: e for k, e in self.probe_errors.items() if k[0] != index}
            self._sweeping.request(CHECK_AFTER)

    def _create(self) -> None:
        with ExitStack() as undo:
            opened = undo.enter_context(closing(NftSocket()))
            opened.commit(label_rules.create())
            undo.pop_all()
        self._socket = opened

    def _note_problem(self) -> None:
        """A path's end must not outlast its session. Closing the socket removes the whole table."""
        if self.table.problem and self._socket:
            self._socket.close()
            self._socket, self._hooks, self._old_chains, self._rules = None, {}, [], {}
        asyncio.get_running_loop().call_soon(self._changed)

    def _hook(self, nftables: NftSocket, link: Link) -> bool:
        if self._hooks.get(link.index, ("",))[0] != link.name:
            self.release(link.index)
            chain = f"ingress_{next(self._chain_numbers)}"
            try:
                nftables.commit(label_rules.add_hook(chain, link.name))
            except NftablesError as error:
                self.errors += 1
                if self._throttle.allows("hook"):
                    log.warning("%s carries no bypasses: %s", link.name, error)
                return False
            self._hooks[link.index] = link.name, chain
        return True

    def write(self, table: LabelTable) -> None:
        self._incoming = table.incoming
        self._write_entries(table.outgoing)
        differences = self._rules.items() ^ table.incoming.items()
        if any(onward is None or frame in table.incoming for frame, onward in differences):
            self.table.write(self._write_rules)
        if self._old_entries or len(self._rules) > len(table.incoming):
            self._sweeping.request(CHECK_AFTER)

    def _write_entries(self, outgoing: frozenset[OnLink]) -> None:
        secondary = {OnLink(*of_link) for of_link in self._filtering.items()}
        if self._filtering:
            secondary |= {frame for frame in self._incoming if frame.interface in self._filtering}
        if outgoing != self._outgoing or secondary != self._secondary:
            added = _entries(outgoing - self._outgoing, secondary - self._secondary)
            self._old_entries |= _entries(self._outgoing - outgoing, self._secondary - secondary)
            self._old_entries -= added
            self._outgoing, self._secondary = outgoing, secondary
            if self._add(added) < len(added):
                self._check.request(CHECK_AFTER)

    def _add(self, entries: Collection[LabelEntry]) -> int:
        """Return how many the kernel took."""
        refused = neighbors.add(self._commands, entries)
        for (family, index, _), (code, cause) in refused.items():
            if family == SECONDARY and code != errno.ENODEV and index not in self.card_refusals:
                addresses = sum(frame.interface == index for frame in self._secondary)
                self.card_refusals[index] = CardRefusal(addresses, cause)
                self.errors += 1
                asyncio.get_running_loop().call_soon(self._changed)
        return len(entries) - len(refused)

    def _retry_cards(self) -> None:
        """With as many addresses as were refused. Or paths would come back and leave for ever."""
        for index, refusal in list(self.card_refusals.items()):
            wanted = {frame for frame in self._secondary if frame.interface == index}
            spare = {OnLink(index, 1 + n) for n in range(refusal.addresses - len(wanted))} - wanted
            if not neighbors.add(self._commands, _entries((), wanted | spare)):
                del self.card_refusals[index]
                asyncio.get_running_loop().call_soon(self._changed)
            neighbors.remove(self._commands, _entries((), spare))

    def send_probes(self, probes: Sequence[Probe]) -> None:
        """No route names the label of a link, so its entries are there for this moment only."""
        of_links = _entries((OnLink(*p[:2]) for p in probes if labels.is_of_a_link(p.label)), ())
        neighbors.add(self._commands, of_links)
        for probe, error in probe_sockets.send(probes):
            if error:
                self.probe_errors[probe.interface, probe.size] = error
            else:
                self.probe_errors.pop((probe.interface, probe.size), None)
        neighbors.remove(self._commands, of_links)

    def arrived_probes(self, numbers: Sequence[int]) -> set[int]:
        return label_rules.arrived_probes(self._socket, numbers) if self._socket else set()

    def traffic(self) -> dict[str, tuple[int, int]]:
        return label_rules.traffic(self._socket) if self._socket else {}

    def _write_rules(self) -> None:
        if self._socket:
            frames = list({frame for frame, _ in self._rules.items() ^ self._incoming.items()})
            for changes in label_rules.update(frames, self._rules, self._incoming):
                self._socket.commit(changes)
            self._rules = dict(self._incoming)

    def _sweep(self) -> None:
        self.table.write(self._write_rules)
        while self._old_chains and self._socket:
            with suppress(NftablesError):  # some kernels delete it with its interface
                self._socket.commit(label_rules.delete_hook(self._old_chains.pop()))
        neighbors.remove(self._commands, self._old_entries)
        self._old_entries.clear()

    def _check_entries(self) -> None:
        if repaired := self._reconcile_entries(with_secondaries=bool(self._secondary)):
            self.repairs += repaired
            if self._throttle.allows("repaired"):
                log.warning("repaired %d neighbour entries of bypasses", repaired)
        self._retry_cards()

    def _reconcile_entries(self, with_secondaries: bool) -> int:
        """Return how many had to be restored."""
        families = [*GATEWAY_SIZES, *[SECONDARY] * with_secondaries]
        found = dict(neighbors.read(self._commands, families))
        wanted = _entries(self._outgoing, self._secondary)
        neighbors.remove(self._commands, found.keys() - wanted)
        return self._add([entry for entry in wanted if not found.get(entry)])

    def close(self) -> None:
        entries = _entries(self._outgoing, self._secondary) | self._old_entries
        neighbors.remove(self._commands, entries)
        if self._socket:
            self._socket.close()


def _entries(outgoing: Iterable[OnLink], secondary: Iterable[OnLink]) -> set[LabelEntry]:
    gateways = {LabelEntry(family, *frame) for frame in outgoing for family in GATEWAY_SIZES}
    return gateways | {LabelEntry(SECONDARY, *frame) for frame in secondary}
