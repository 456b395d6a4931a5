"""Seeded faults, and what is measured while a daemon recovers from them."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import repeat
from math import ceil
from random import Random
from typing import Final, NamedTuple, TypeAlias

import networkx as nx

from routed.checking import oracle
from routed.errors import UserError
from routed.lab.race import traffic, usage
from routed.lab.race.contenders import Contender
from routed.lab.race.protection import await_protection
from routed.lab.race.stopwatch import Recovery, Stopwatch
from routed.scenario.crossings import Crossings
from routed.topology.model import Topology

Figures: TypeAlias = dict[str, list[float]]  # by measure
Pair: TypeAlias = tuple[str, str]

IDLE_SECONDS: Final = 30.0
_BEFORE_IDLE: Final = 5.0  # seconds in which the daemons finish what the last fault began


class Cut(NamedTuple):
    link: int  # not a bridge
    pair: Pair  # whose every shortest path crosses it


class Death(NamedTuple):
    router: str  # which loses all its links
    pair: Pair  # whose every shortest path passes it


class Trial(NamedTuple):
    """A fault is None if the network has no longer way around any link, or any router."""

    cut: Cut | None
    border: list[int]  # the other links around a connected fifth of the routers
    death: Death | None


def plan(topology: Topology, seed: int) -> Iterator[Trial]:
    if not topology.links:
        raise UserError(f"{topology.name} has no links, so there is nothing to route")
    random, crossings = Random(seed), Crossings(topology)
    graph = oracle.graph(topology.routers, enumerate(topology.links))
    pairs = {link: found for link in crossings.non_bridges() if (found := crossings.pairs(link))}
    deaths = _deaths(topology, crossings, Random(seed))
    linked = [router for router in topology.routers if graph[router]]

    def border() -> list[int]:
        nearest = list(nx.bfs_tree(graph, random.choice(linked)))
        return topology.links_leaving(set(nearest[: max(1, len(nearest) // 5)]))

    while not pairs:
        yield Trial(None, border(), next(deaths))
    while True:
        for link in random.sample(list(pairs), len(pairs)):
            others = [x for x in border() if x != link]
            yield Trial(Cut(link, random.choice(pairs[link])), others, next(deaths))


def _deaths(topology: Topology, crossings: Crossings, random: Random) -> Iterator[Death | None]:
    has_found = True
    while has_found:
        has_found = False
        for router in random.sample(topology.routers, len(topology.routers)):
            # A LAN is cut for all its routers at once, which is more than one's death.
            is_on_lan = any(len(x.ends) > 2 and router in x.ends for x in topology.links)
            if not is_on_lan and (pairs := crossings.pairs_through(router)):
                has_found = True
                yield Death(router, random.choice(pairs))
    yield from repeat(None)


def _cut_under_traffic(
    contender: Contender, watch: Stopwatch, links: list[int], pair: Pair
) -> tuple[Recovery, float]:
    """Also returns the packets lost in the worse direction."""
    time.sleep(contender.pause)
    if contender.has_bypasses:
        await_protection(watch.lab, links[0])
    with traffic.both_ways(watch.lab.fabric, pair, versions=[4]) as streams:
        traffic.await_flow(streams)
        firsts = [stream.sent for stream in streams]
        # So that the packets which are under way at the cut are among those counted.
        streams[0].await_sent(ceil(1000 * sum(watch.lab.fabric.delays.values())) + 1)
        recovery = watch.cut(links)
    return recovery, max(s.count(n).outage_ms for s, n in zip(streams, firsts, strict=True))


def _play(contender: Contender, watch: Stopwatch, trial: Trial) -> dict[str, float]:
    pause, figures, recoveries = contender.pause, {}, []
    if trial.cut:
        cut, figures["cut_stream"] = _cut_under_traffic(
            contender, watch, [trial.cut.link], trial.cut.pair
        )
        figures["cut_wire"] = traffic.on_the_wire(watch.lab.fabric, trial.cut.link)
        figures["cut_unreachable"] = 1000 * cut.unreachable_seconds
        figures["cut_shortest"] = 1000 * cut.seconds
        recoveries.append(cut)
    time.sleep(pause)
    partition = watch.cut(trial.border)
    time.sleep(pause)
    heal = watch.heal()
    recoveries += partition, heal
    if trial.death:
        links = watch.lab.topology.links_leaving({trial.death.router})
        death, figures["router_stream"] = _cut_under_traffic(
            contender, watch, links, trial.death.pair
        )
        time.sleep(pause)
        recoveries += death, watch.heal()
    return figures | {
        "partition": 1000 * partition.seconds,
        "heal": 1000 * heal.seconds,
        "looped": any(recovery.looped for recovery in recoveries),
        "failed": sum(not recovery.is_complete for recovery in recoveries),
    }


def run(
    contender: Contender,
    topology: Topology,
    delays: Mapping[int, float],
    trials: Sequence[Trial],
    idle_seconds: float = IDLE_SECONDS,
    timeout: float | None = None,
    announce: Callable[[str], None] = lambda step: None,
    warn: Callable[[str], None] | None = None,
) -> Figures:
    """`announce` is told of each step before it begins, while nothing is being timed."""
    with contender.lab(topology, delays) as lab:
        lab.warn = warn or lab.warn
        watch = Stopwatch(lab, timeout or contender.timeout_in(lab))
        announce("cold start")
        start, played = watch.start(), []
        figures: Figures = {"cold_start": [start.seconds]}
        for number, trial in enumerate(trials, 1):
            announce(f"trial {number} of {len(trials)}")
            played.append(_play(contender, watch, trial))
        if idle_seconds:
            announce(f"idle for {idle_seconds:g} s")
            time.sleep(_BEFORE_IDLE)
            cpu, sent = usage.while_idle(lab, idle_seconds)
            figures |= {"idle_cpu": [cpu], "idle_bytes": [sent]}
        figures["memory"] = [usage.memory_mb_per_router(lab)]
    figures |= {key: [trial[key] for trial in played] for key in played[0]}
    failed = sum(figures["failed"]) + (not start.is_complete)
    return figures | {"looped": [sum(figures["looped"])], "failed": [failed]}
