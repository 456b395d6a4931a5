"""The protocol on one interface: its hellos, its neighbour records, and the datagrams' headers."""

from math import floor

from routed.protocol import wire
from routed.protocol.events import Outgoing
from routed.protocol.interface import Interface
from routed.protocol.neighbor import Neighbor, Owner
from routed.protocol.prefix import Address
from routed.protocol.wire import Block, Datagram, Segment


class Port:
    def __init__(
        self, owner: Owner, interface: Interface, router: str, engine: str, phase: float, now: float
    ) -> None:
        self._counters = owner.counters
        self._router = router
        self._engine = engine
        self._phase = phase  # shared by a router's ports, so that one wake-up serves them all
        self.neighbors: dict[tuple[str, int], Neighbor] = {}
        self.configure(interface, now)

    def configure(self, interface: Interface, now: float) -> None:
        self.interface = interface
        for neighbor in self.neighbors.values():
            neighbor.move_to(interface)
        # The first hellos come quickly, in case one is lost.
        self.hello_at = now
        self._hello_after = interface.timing.first_retry

    def datagram(
        self, address: Address, kind: int, blocks: list[Block], segment: Segment | None = None
    ) -> Outgoing:
        interface = self.interface
        self._counters.sent[wire.KIND_NAMES[kind]] += 1
        datagram = Datagram(
            wire.VERSION,
            kind,
            self._router,
            interface.index,
            self._engine,
            round(interface.timing.hold * 1000),
            interface.cost,
            b"".join(interface.ipv4[: wire.MAX_IPV4_ADDRESSES]),
            (interface.link_local or b"") if len(address) == 4 else b"",
            blocks,
            segment,
        )
        return Outgoing(interface.index, address, wire.pack(datagram))

    def due(self, now: float) -> list[Outgoing]:
        outgoing = []
        for neighbor in self.neighbors.values():
            for kind, segment in neighbor.due(now):
                if address := neighbor.address:
                    outgoing.append(self.datagram(address, kind, [neighbor.block()], segment))
        interval = self.interface.hello_interval
        if not now < self.hello_at <= now + 2 * interval:
            outgoing += self._hellos()
            answered = any(neighbor.session for neighbor in self.neighbors.values())
            if self._hello_after < interval / 2 and not answered:
                self.hello_at = now + self._hello_after
                self._hello_after *= 3
            else:
                beat = floor((now - self._phase) / interval + 0.01) + 1
                self.hello_at = self._phase + beat * interval
        return outgoing

    def goodbyes(self) -> list[Outgoing]:
        return [
            self.datagram(address, wire.GOODBYE, [Block(n.token, n.echo, 0, None, None)])
            for n in self.neighbors.values()
            if (address := n.address)
        ]

    def _hellos(self) -> list[Outgoing]:
        interface, neighbors = self.interface, self.neighbors.values()
        groups = [wire.GROUP_IPV6] if interface.link_local else []
        if interface.ipv4 and not (groups and all(n.link_local for n in neighbors)):
            groups.append(wire.GROUP_IPV4)
        blocks = [n.block(with_checksum=True) for n in neighbors if n.echo and not n.refused]
        fit = (interface.datagram_size - wire.HEADER_BYTES) // wire.BLOCK_BYTES
        kind = wire.HELLO if len(blocks) <= fit else wire.HELLO_PART
        return [
            self.datagram(group, kind, blocks[start : start + fit])
            for group in groups
            for start in range(0, len(blocks) or 1, fit)
        ]

    def deadline(self) -> float:
        deadline = self.hello_at
        for neighbor in self.neighbors.values():
            deadline = min(deadline, neighbor.deadline())
        return deadline
