"""Which router is behind each prefix, and at the root of each tree."""

from collections.abc import Collection

from routed.checking.forwarding import Forwarding
from routed.protocol import prefix as prefixes
from routed.protocol.prefix import Prefix
from routed.protocol.routing import tree_names
from routed.topology.model import loopbacks


class Destinations:
    def __init__(self, forwarding: Forwarding) -> None:
        self._local = forwarding.local
        self._loopbacks = {name: loopbacks(n) for n, name in enumerate(forwarding.routes)}
        self._router_at = {p: name for name, own in self._loopbacks.items() for p in own}
        self._owners: dict[Prefix, set[str]] = {}
        self._addresses = {
            f"router:{tree}": address
            for name, own in self._loopbacks.items()
            for tree, address in zip((name, tree_names.ipv6_tree(name)), own, strict=True)
        }

    def router_at(self, loopback: Prefix) -> str | None:
        return self._router_at.get(loopback)

    def learn_owners(self) -> bool:
        """Whether there are new ones. Old ones are kept, since routes outlive their prefixes."""
        known = sum(map(len, self._owners.values()))
        for router, own in self._local.items():
            for prefix in own.copy():  # a lab's monitor may be changing it
                self._owners.setdefault(prefix, set()).add(router)
        return known != sum(map(len, self._owners.values()))

    def owners(self, prefix: Prefix) -> list[str]:
        return sorted(self._owners.get(prefix, ()))

    def root(self, subject: str) -> str | None:
        return self.router_at(self.address(subject))

    def subjects_among(self, routed: Collection[Prefix]) -> list[str]:
        return [f"router:{name}" for name, own in self._loopbacks.items() if own[0] in routed]

    def address(self, subject: str) -> Prefix:
        """The loopback whose routes follow the tree. Empty unless the tree is a known router's."""
        return self._addresses.get(subject, b"")

    def describe(self, subject: str) -> dict[str, str | None]:
        address = self.address(subject)
        return {"root": self.root(subject), "prefix": prefixes.show(address) if address else None}
