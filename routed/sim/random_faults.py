"""Small random networks, and bursts of overlapping faults on them. A seed repeats both."""

from collections.abc import Callable, Iterator, Mapping
from random import Random
from typing import Final, NamedTuple, TypeAlias

from routed.protocol import prefix
from routed.protocol.prefix import Prefix
from routed.protocol.routing.engine import Engine
from routed.protocol.timing import HELLOS_PER_HOLD
from routed.sim.network import Medium, Network
from routed.topology.model import Link, Topology, loopbacks

# Nested, so that a withdrawn prefix has something to bounce along.
SHARED: Final = [
    prefix.parse(text) for text in ("0.0.0.0/0", "10.0.0.0/8", "10.9.0.0/16", "10.9.9.0/24")
]
# Loops need few routers, and a small network allows more schedules in the same time.
SIZES: Final = {3: 48, 4: 36, 5: 11, 6: 3, 7: 1, 8: 1}  # with their weights
DEAREST: Final = 60
FAULTS: Final = {  # with their weights, whenever they are possible
    "cut": 6,
    "partition": 2,
    "dead router": 2,
    "silence": 1,
    "one-way": 1,
    "heal": 5,
    "unnoticed flap": 2,
    "cost": 2,
    "cost at one end": 2,
    "announce": 3,
    "stop": 1,
    "start": 12,
    "graceful restart": 1,
    "crash": 1,
}
PAUSE_SECONDS: Final = 10.0  # that a graceful restart asks the neighbours to wait

Announced: TypeAlias = Mapping[str, dict[Prefix, int]]  # by router


class Step(NamedTuple):
    time: float
    kind: str  # a fault, or the end of one: "carrier back" or "restart"
    detail: str


def random_topology(random: Random, size: int) -> Topology:
    """A tree and further links, which may be parallel to others, and sometimes a LAN."""
    routers = [f"r{i}" for i in range(size)]
    dearest = random.choice([1, 3, 50])
    ends: list[tuple[str, ...]] = [(random.choice(routers[:i]), routers[i]) for i in range(1, size)]
    apart = [(a, b) for i, b in enumerate(routers) for a in routers[:i] if (a, b) not in ends]
    if random.random() < 0.15:
        ends.append(tuple(random.sample(routers, min(size, random.randint(3, 4)))))
    else:
        ends.append(random.choice(apart))
    while random.random() < 0.25 and len(ends) < 2 * size:
        ends.append(tuple(random.sample(routers, 2)))
    return Topology("random", routers, [Link(e, random.randint(1, dearest)) for e in ends])


def random_prefixes(random: Random, position: int) -> dict[Prefix, int]:
    shared = {p: random.choice([0, 0, 0, 5]) for p in SHARED if random.random() < 0.15}
    return {loopbacks(position)[0]: 0, **shared}


def random_network(seed: int, engine: Engine, size: int | None = None) -> tuple[Network, Random]:
    """Not yet started. Also returns the source of all further choices."""
    random = Random(seed)
    size = size or random.choices(list(SIZES), list(SIZES.values()))[0]
    topology = random_topology(random, size)
    medium = Medium(
        max_delay=random.choice([0.002, 0.02, 0.08]),
        loss=random.choice([0, 0, 0.05, 0.25]),
        duplication=random.choice([0, 0, 0.1]),
    )
    routers = topology.routers
    with_bypass = random.sample(routers, random.choice([0, 0, 0, size - 1, size, size]))
    # A bypass leads only through routers that announce themselves, if only with no prefix.
    announced: dict[str, dict[Prefix, int]] = {router: {} for router in with_bypass}
    common = {random.choice(SHARED): 0} if random.random() < 0.5 else {}
    for position in random.sample(range(size), random.choice([1, 1, 1, 2, 2, size])):
        announced[routers[position]] = common | random_prefixes(random, position)
    network = Network(topology, engine, seed, medium, announced=announced)
    network.without_bypass = set(routers).difference(with_bypass)
    return network, random


def warm_up(network: Network, random: Random) -> None:
    """Start all routers. Mostly, give them the time to have routes and bypasses."""
    network.start_all()
    has_bypasses = len(network.without_bypass) < len(network.topology.routers)
    is_early = random.random() < 0.1
    enough = (
        0.05
        + 12 * network.medium.max_delay
        + 2 * network.medium.loss
        + has_bypasses * random.choice([0.7, 1.8])
    )
    network.run(enough * (random.random() if is_early else 1))


def inflict_faults(
    network: Network,
    random: Random,
    steps: list[Step] | None = None,
    weights: Mapping[str, int] = FAULTS,
    most: int = 8,
) -> None:
    """Faults that overlap with each other and with the recovery from them, noted in `steps`.

    `FAULTS` keep to the proof's assumptions: a crashed daemon restarts within the hold
    time, and no other crashes meanwhile. A "kill" does not: it comes at any time, and lasts until
    a "start". On return every restart has happened.
    """
    burst = Burst(network, random, [] if steps is None else steps)
    for _ in range(random.randint(3, most)):
        while not burst.inflict(random.choices(list(weights), list(weights.values()))[0]):
            pass
        network.run(burst.gap())
    burst.finish()


def show_prefixes(prefixes: dict[Prefix, int]) -> str:
    shown = (prefix.show(p) + f" (metric {m})" * bool(m) for p, m in prefixes.items())
    return ", ".join(shown) or "no prefix"


def describe(network: Network, announced: Announced, steps: list[Step]) -> Iterator[str]:
    """`announced` is what the routers began with."""
    medium = network.medium
    yield (
        f"{network.engine.name}, delay up to {medium.max_delay * 1000:g} ms, "
        f"loss {medium.loss:.0%}, duplication {medium.duplication:.0%}"
    )
    for index, (ends, cost) in enumerate(network.topology.links):
        yield f"link {index}: {' - '.join(ends)}, cost {cost}"
    for router, prefixes in sorted(announced.items()):
        yield f"{router} announces {show_prefixes(prefixes)}"
    with_bypass = [r for r in network.topology.routers if r not in network.without_bypass]
    yield f"bypasses on at {', '.join(with_bypass) or 'no router'}"
    for time, kind, detail in steps:
        yield f"{time:10.6f} s  {kind}: {detail}"


class Burst:
    def __init__(self, network: Network, random: Random, steps: list[Step]) -> None:
        self._network = network
        self._random = random
        self._steps = steps
        self._restarting: dict[str, str] = {}  # to the fault that took them away
        self._flapping = 0

    def gap(self) -> float:
        """Mostly a few message delays. Now and then, long enough for a timer to run out."""
        delay, hello = self._network.medium.max_delay, self._network.hello_interval
        scales = [0, delay, 4 * delay, 0.3 * hello, HELLOS_PER_HOLD * hello]
        return self._random.random() * self._random.choices(scales, [20, 30, 30, 17, 3])[0]

    def inflict(self, kind: str) -> bool:
        """False if that cannot happen now."""
        is_of_router = kind in ("announce", "stop", "start", "graceful restart", "crash", "kill")
        return self._on_router(kind) if is_of_router else self._on_link(kind)

    def finish(self) -> None:
        network = self._network
        while self._restarting or self._flapping:
            network.run(0.02)
        # Shortest paths are not defined on a LAN where only some can send.
        for link, (ends, _) in enumerate(network.topology.links):
            is_blocked = {(link, end) in network.forwarding.blocked for end in ends}
            if len(ends) > 2 and len(is_blocked) > 1:
                self._do("heal", f"link {link}", network.heal, link)

    def _do(self, kind: str, detail: str, action: Callable[..., None], *arguments: object) -> None:
        self._steps.append(Step(self._network.now, kind, detail))
        action(*arguments)

    def _on_link(self, kind: str) -> bool:
        network, random, topology = self._network, self._random, self._network.topology
        cut, blocked = network.forwarding.no_carrier, {b for b, _ in network.forwarding.blocked}
        candidates = cut | blocked if kind == "heal" else set(range(len(topology.links))) - cut
        if not candidates:
            return False
        link = random.choice(sorted(candidates))
        ends, name = topology.links[link].ends, f"link {link}"
        end, cost = random.choice(ends), random.randint(1, DEAREST)
        match kind:
            case "cut":
                self._do(kind, name, network.cut, link)
            case "partition":
                side = random.sample(topology.routers, len(topology.routers) // 2)
                links = topology.links_leaving(set(side))
                self._do(kind, f"{', '.join(side)} from the rest", self._cut_all, links)
            case "dead router":
                self._do(kind, end, self._cut_all, topology.links_leaving({end}))
            case "silence":
                self._do(kind, name, network.block, link)
            case "one-way":
                self._do(kind, f"{name} loses what {end} sends", network.block, link, [end])
            case "heal":
                self._do(kind, name, network.heal, link)
            case "unnoticed flap":
                others = [other for other in ends if other != end]
                self._do(kind, f"{name}, which {end} does not notice", network.cut, link, others)
                self._flapping += 1
                network.at(network.now + self.gap(), self._end_flap, link)
            case "cost":
                self._do(kind, f"{name} to {cost}", network.set_cost, link, cost)
            case "cost at one end":
                self._do(kind, f"{name} to {cost} at {end}", network.set_cost, link, cost, [end])
        return True

    def _cut_all(self, links: list[int]) -> None:
        for link in links:
            self._network.cut(link)

    def _end_flap(self, link: int) -> None:
        self._flapping -= 1
        self._do("carrier back", f"link {link}", self._network.heal, link)

    def _on_router(self, kind: str) -> bool:
        network, random, routers = self._network, self._random, self._network.topology.routers
        if kind == "start":
            candidates = [r for r in routers if not (r in network.routers or r in self._restarting)]
        elif kind == "announce":
            # Mostly an origin that there is already, as each further one costs a tree.
            candidates = routers if random.random() < 0.25 else sorted(network.announced)
        else:
            candidates = [r for r in routers if r in network.routers and r not in self._restarting]
        if not candidates or (kind == "crash" and "crash" in self._restarting.values()):
            return False
        router = random.choice(candidates)
        match kind:
            case "announce":
                new = random_prefixes(random, routers.index(router))
                self._do(kind, f"{router}: {show_prefixes(new)}", network.announce, router, new)
            case "stop":
                self._do(kind, router, network.stop, router)
                if random.random() < 0.5:
                    self._restart_later(router, kind)
            case "start":
                self._do(kind, router, network.start, router)
            case "graceful restart":
                self._do(kind, router, network.pause, router, PAUSE_SECONDS)
                self._restart_later(router, kind)
            case "crash":
                self._do(kind, router, network.crash, router)
                self._restart_later(router, kind)
            case "kill":
                self._do(kind, router, network.crash, router)
        return True

    def _restart_later(self, router: str, cause: str) -> None:
        self._restarting[router] = cause
        self._network.at(self._network.now + self._time_away(), self._restart, router)

    def _time_away(self) -> float:
        hold = HELLOS_PER_HOLD * self._network.hello_interval
        return self._random.random() * hold * self._random.choice([0, 0.01, 0.01, 0.1, 0.1, 1])

    def _restart(self, router: str) -> None:
        network = self._network
        if router in network.routers:  # it has not ended yet
            network.at(network.now + network.medium.max_delay, self._restart, router)
        else:
            del self._restarting[router]
            self._do("restart", router, network.start, router)
