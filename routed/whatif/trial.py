"""One failure in a settled network, measured by the demands that cross it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Final, TypeAlias

from routed.protocol.prefix import Prefix
from routed.scenario.runner import carry_out
from routed.sim.backend import Simulation
from routed.topology import structure
from routed.topology.demands import Traffic
from routed.topology.model import Hop, Link
from routed.whatif import flows
from routed.whatif.failures import Busiest, Failure, Outcome
from routed.whatif.flows import Leg, Loads

_Amounts: TypeAlias = Mapping[str, Mapping[str, float]]  # by target, and then by source
_Tables: TypeAlias = dict[str, dict[str, tuple[Leg, ...]]]  # by target, and then by router

_SHORTEST_QUIET: Final = 0.05


def _rounded(amount: float) -> float:
    """Without the noise of the order of sums, which would decide ties."""
    return float(f"{amount:.10g}")


class Trial:
    def __init__(self, simulation: Simulation, traffic: Traffic, limit: float) -> None:
        self._simulation, self._traffic, self._limit = simulation, traffic, limit
        self._network = network = simulation.network
        self._topology, self._forwarding = network.topology, network.forwarding
        self._targets = {next(iter(own)): router for router, own in network.announced.items()}
        self._tables: _Tables = {
            target: {
                router: self._legs(router, self._forwarding.hops(router, prefix), target)
                for router in self._topology.routers
            }
            for prefix, target in self._targets.items()
        }
        self._parts = structure.parts(self._topology)
        self._usual = self._amounts = _within(self._parts, traffic.amounts)
        self._loss_rates: dict[str, float] = {}  # by target
        self._changed: dict[str, None] = {}  # targets whose rate is out of date
        self._lost, self._counted_until = 0.0, network.now

    def without_fault(self) -> Outcome:
        loads = self._loads(self._tables)
        busiest, apart = self._busiest(loads), self._traffic.total - _total(self._usual)
        return Outcome([], _rounded(apart), 0, True, 0, 0, None, busiest, self._by_link(loads))

    def play(self, failure: Failure) -> Outcome:
        """Once only, as it leaves the network with the failure."""
        network, dead = self._network, set(failure.event.crash)
        parts = self._parts_after(failure)
        self._amounts = _within(parts, self._usual)
        surviving = _within([[r for r in self._topology.routers if r not in dead]], self._usual)
        cut_off = self._cut_off(parts)
        self._lost = self._on_the_wire(failure)

        began_at, network.checker.observer = network.now, self._note_change
        with self._simulation.changing():
            carry_out(failure.event, network)
        on_bypass = self._tables_on_bypass()
        is_repaired = self._await_repair(began_at + self._limit)
        self._count_losses(network.now)

        after = self._loads(self._tables)
        return Outcome(
            cut_off,
            _rounded(_total(surviving) - _total(self._amounts)),
            _rounded(_total(self._usual) - _total(surviving)),
            not cut_off and _delivers_everything(on_bypass, parts),
            round(max(0, network.checker.changed_at - began_at), 6) if is_repaired else None,
            _rounded(self._lost),
            self._busiest(self._loads(on_bypass)),
            self._busiest(after),
            self._by_link(after),
        )

    def _parts_after(self, failure: Failure) -> list[list[str]]:
        topology, event = self._topology, failure.event
        links = [
            Link(tuple(end for end in ends if end not in event.crash))
            for link, (ends, _) in enumerate(topology.links)
            if link not in event.cut
        ]
        routers = [router for router in topology.routers if router not in event.crash]
        return structure.parts(replace(topology, routers=routers, links=links))

    def _cut_off(self, parts: list[list[str]]) -> list[str]:
        """All but the largest piece of the part that has split."""
        former = {router: number for number, part in enumerate(self._parts) for router in part}
        largest = {former[part[0]]: part for part in reversed(parts)}
        return [r for part in parts if part is not largest[former[part[0]]] for r in part]

    def _on_the_wire(self, failure: Failure) -> float:
        medium = self._network.medium
        usual = (medium.min_delay + medium.max_delay) / 2
        return sum(
            load * (usual + medium.propagation.get(link, 0))
            for (link, _), load in self._loads(self._tables).items()
            if link in failure.event.cut
        )

    def _tables_on_bypass(self) -> _Tables:
        """The routes from before the repair, with the labels once the neighbours have noticed.

        A detour round a dead router delivers only when its merge point has noticed.
        """
        hops = {
            target: {r: self._forwarding.hops(r, prefix) for r in self._topology.routers}
            for prefix, target in self._targets.items()
        }
        self._network.run(self._network.medium.max_delay)
        return {
            target: {router: self._legs(router, own, target) for router, own in by_router.items()}
            for target, by_router in hops.items()
        }

    def _await_repair(self, give_up_at: float) -> bool:
        """Until the routes are true and at rest. The renewal of bypasses is not waited for."""
        network, medium, judged_at = self._network, self._network.medium, None
        longest_delay = medium.max_delay + max(medium.propagation.values(), default=0)
        quiet = max(_SHORTEST_QUIET, 5 * longest_delay)
        while network.now < give_up_at:
            network.run(quiet)
            if judged_at != network.last_change <= network.now - quiet:
                if not network.mismatches():
                    return True
                judged_at = network.last_change
        return False

    def _legs(self, router: str, hops: list[Hop], target: str) -> tuple[Leg, ...]:
        return flows.legs(self._topology, self._forwarding, router, hops, target)

    def _note_change(self, router: str, prefix: Prefix | None, now: float) -> None:
        if prefix is not None and (target := self._targets.get(prefix)):
            legs = self._legs(router, self._forwarding.hops(router, prefix), target)
            if legs != self._tables[target][router]:
                self._count_losses(now)
                self._tables[target][router], self._changed[target] = legs, None

    def _count_losses(self, now: float) -> None:
        if now > self._counted_until:
            for target in self._changed:
                amounts = self._amounts.get(target, {})
                lost = flows.carry(self._tables[target], target, amounts, defaultdict(float))
                self._loss_rates[target] = lost
            self._changed.clear()
            self._lost += sum(self._loss_rates.values()) * (now - self._counted_until)
            self._counted_until = now

    def _loads(self, tables: _Tables) -> Loads:
        loads: Loads = defaultdict(float)
        for target, amounts in self._amounts.items():
            flows.carry(tables[target], target, amounts, loads)
        return loads

    def _by_link(self, loads: Loads) -> list[list[float]]:
        links = enumerate(self._topology.links)
        return [[_rounded(loads[link, end]) for end in ends] for link, (ends, _) in links]

    def _busiest(self, loads: Loads) -> Busiest | None:
        """By the share of its capacity if every link has one, and otherwise by load."""
        topology, candidates = self._topology, []
        for link, by_end in enumerate(self._by_link(loads)):
            ends, load = topology.links[link].ends, max(by_end)
            rate, capacity = self._traffic.in_bits_per_second(load), topology.capacities.get(link)
            sender = ends[by_end.index(load)]
            share = _rounded(rate / capacity) if rate is not None and capacity else None
            if load:
                others = (end for end in ends if end != sender)
                candidates.append(Busiest(link, [sender, *others], load, share))
        by_share = len(topology.capacities) == len(topology.links)
        return max(candidates, key=lambda x: (by_share and x.utilization) or x.load, default=None)


def _within(parts: list[list[str]], amounts: _Amounts) -> _Amounts:
    """The demands whose two routers are in one part."""
    number = {router: position for position, part in enumerate(parts) for router in part}
    return {
        target: {s: amount for s, amount in by_source.items() if number.get(s) == number[target]}
        for target, by_source in amounts.items()
        if target in number
    }


def _total(amounts: _Amounts) -> float:
    return sum(sum(by_source.values()) for by_source in amounts.values())


def _delivers_everything(tables: _Tables, parts: list[list[str]]) -> bool:
    """Between all routers that are still connected, whether they have a demand or not."""
    return not any(
        flows.carry(tables[target], target, dict.fromkeys(part, 1.0), defaultdict(float))
        for part in parts
        for target in part
    )
