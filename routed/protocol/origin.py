"""Keeps a router's own announcements up to date."""

from collections.abc import Mapping
from functools import partial
from typing import Final

from routed.protocol.messages.announcement import GroupSupport
from routed.protocol.messages.wire import LabelLink
from routed.protocol.prefix import Address, Prefix, is_ipv4, is_two_ended
from routed.protocol.routing.forest import Forest

# Making the IPv6 tree anew loses packets, so it outlasts a link without IPv6 that comes and goes.
IPV6_TREE_HOLDS: Final = 60


class Origin:
    def __init__(self, forest: Forest) -> None:
        self.prefixes: Mapping[Prefix, int] | None = None  # until set, the router is no destination
        self.announced: Mapping[Prefix, int] | None = None  # in either of its trees
        self.groups: frozenset[Address] = frozenset()
        self.group_support: GroupSupport | None = None
        self.links: dict[str, int] | None = None
        self.pins: dict[str, list[str]] = {}
        self.label_links: tuple[LabelLink, ...] = ()
        self.lan_addresses: tuple[Address, ...] = ()
        self.has_lost_link = False  # and routing has not been quiet since
        self.needs_ipv6_tree = False
        # IPv6 prefixes move between the trees in two steps, and are in both after the first.
        self.is_moving_ipv6 = False
        self._awaits_neighbor = False
        self._mixed_at = 0.0  # when a link without IPv6 was last known
        self._ports_without_ipv6: tuple[int, ...] = ()
        self._outdated: dict[Prefix, int] = {}
        self._forest = forest
        self._serial = 0
        self._said: tuple[object, ...] = ()

    def set_prefixes(self, prefixes: Mapping[Prefix, int]) -> None:
        """A failed link's own subnet stays until `catch_up`: withdrawing it floods the network."""
        before = {**self._outdated, **(self.prefixes or {})} if self.has_lost_link else {}
        self._outdated = {p: m for p, m in before.items() if p not in prefixes and is_two_ended(p)}
        self.prefixes = dict(prefixes)
        self.refresh()

    def hand_over(self, prefixes: Mapping[Prefix, int]) -> None:
        """Announce them in the handover tree too. Without any, that tree ends."""
        forest, name = self._forest, self._forest.own_handover_tree
        if self.needs_ipv6_tree:  # this tree crosses every link
            prefixes = {prefix: metric for prefix, metric in prefixes.items() if is_ipv4(prefix)}
        if prefixes:
            self._serial += 1
            epoch = forest.identity.instance
            forest.set_root(name, forest.announcements.write(epoch, self._serial, prefixes))
        elif name in forest.roots:
            forest.set_root(name, None)

    def catch_up(
        self, label_links: tuple[LabelLink, ...], ports_without_ipv6: tuple[int, ...]
    ) -> None:
        """Announce what has waited for routing to be quiet."""
        self._outdated, self.has_lost_link, self.is_moving_ipv6 = {}, False, False
        self.label_links, self._ports_without_ipv6 = label_links, ports_without_ipv6
        self.refresh()

    def follow_families(self, now: float) -> bool:
        """True if the IPv6 prefixes have begun to move, which the next `catch_up` completes."""
        is_mixed = self._forest.announcements.usage.ports_without_ipv6 > 0
        if is_mixed or self._mixed_at > now:
            self._mixed_at = now
        is_recent = now < self._mixed_at + IPV6_TREE_HOLDS * self._forest.identity.hold
        if self.needs_ipv6_tree == (is_mixed or (self.needs_ipv6_tree and is_recent)):
            return False
        self.needs_ipv6_tree, self.is_moving_ipv6 = not self.needs_ipv6_tree, True
        self.refresh()
        return True

    def resume_ipv6_tree(self, now: float) -> None:
        """After a restart, go on with the one that the neighbours have recalled."""
        self.needs_ipv6_tree, self._mixed_at = True, now
        self.refresh()

    def set_awaits_neighbor(self, awaits: bool) -> None:
        if awaits != self._awaits_neighbor:
            self._awaits_neighbor = awaits
            self.refresh()

    def refresh(self) -> None:
        if self.prefixes is None:
            return
        prefixes = {**self.prefixes, **self._outdated} if self._outdated else self.prefixes
        main, ipv6 = self._divide(prefixes)
        lists = self.links, self.pins, self.label_links, self._ports_without_ipv6
        rest = bool(ipv6), self.group_support, self._awaits_neighbor, self.lan_addresses
        if (said := (main, self.groups, lists, ipv6, rest)) == self._said:
            return
        self._said, self._serial, forest = said, self._serial + 1, self._forest
        write = partial(forest.announcements.write, forest.identity.instance, self._serial)
        own = write(main, self.groups, *lists, *rest)
        forest.set_root(forest.own_id, own)
        self.announced = {**own.prefixes, **ipv6} if ipv6 else own.prefixes
        present = forest.roots.get(forest.own_ipv6_tree)
        if ipv6 != (present.prefixes if present else {}):
            forest.set_root(forest.own_ipv6_tree, write(ipv6) if ipv6 else None)

    def _divide(
        self, prefixes: Mapping[Prefix, int]
    ) -> tuple[Mapping[Prefix, int], Mapping[Prefix, int]]:
        """Between the main tree and the IPv6 tree."""
        if not (self.needs_ipv6_tree or self.is_moving_ipv6):
            return prefixes, {}
        ipv6 = {prefix: metric for prefix, metric in prefixes.items() if not is_ipv4(prefix)}
        if self.is_moving_ipv6:
            return prefixes, ipv6
        return {prefix: metric for prefix, metric in prefixes.items() if is_ipv4(prefix)}, ipv6
