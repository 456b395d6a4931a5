"""For each safeguard and each departure from the papers, a case that goes wrong without it."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from proof.exploration import variants
from routed.algorithms.state import CORRECT, FREEZING, ISOLATED, ROOT, State
from routed.exploration.routers import Design, Routers
from routed.exploration.scenarios import parse
from routed.exploration.search import Search, Unwanted
from routed.exploration.system import System
from routed.protocol.routing.engine import ENGINES, Fdcd, Rsp


class Mutation(NamedTuple):
    removed: str
    design: Design
    scenario: str
    corrupted: tuple[tuple[int, int | None], ...] = ()  # from router 1 on, distance and parent
    unwanted: Unwanted | None = None

    def __str__(self) -> str:
        return f"{self.design.engine.name} without {self.removed}"

    def search(self) -> Search:
        system = System(Routers(self.design), parse(self.scenario))
        states = [ROOT, *(State(CORRECT, *state) for state in self.corrupted)]
        return Search(system, [system.start_from(states)] if self.corrupted else None)

    def undone(self) -> "Mutation":
        return self._replace(design=Design(ENGINES[self.design.engine.name]()))


def _of_safeguards() -> Iterator[Mutation]:
    triangle = "0-1,cut 0-2:2 1-2"
    for engine in ENGINES.values():
        yield Mutation("the barrier", Design(variants.without_barrier(engine)), triangle)
        yield Mutation(
            "lingering", Design(engine(), lingers=False), "0-1,cut 1-2,silence 1-3:3 2-3"
        )
        yield Mutation("kernel first", Design(engine(), writes_kernel_first=False), triangle)
        yield Mutation(
            "the removal of a bypass's last rule",
            Design(engine(), removes_end_rule=False),
            "0-1,cut 1-2,cut 1-3:3 2-3",
        )


def _of_departures() -> Iterator[Mutation]:
    for engine in (Rsp, Fdcd):
        design = Design(variants.with_printed_children(engine))
        yield Mutation("its wider test for a child", design, "0-1,cut 1-2,2 1-3:3 2-3")
    yield Mutation(
        "R_S",
        Design(variants.rsp_without_r_s()),
        "0-1:2,cut 0-2 1-2",
        unwanted=Unwanted(
            "1 freezes, though it has another path that is as short.",
            lambda states: states[1].status == FREEZING,
        ),
    )
    yield Mutation(
        "the ban on S2 raising a distance",
        Design(variants.lsrp_where_s2_may_raise()),
        "0-1,cut 1-2",
    )
    yield Mutation(
        "C2's wait for a range of distances",
        Design(variants.lsrp_waiting_for_exact_children()),
        "0-1,cut 1-2,2 1-3:4 2-3",
    )
    yield Mutation(
        "the ban on ghosts' offers",
        Design(variants.lsrp_where_ghosts_offer()),
        "0-1:2 1-2",
        corrupted=((5, 2), (0, None)),
    )
    yield Mutation(
        "S1's dropping of a parent that is not closer",
        Design(variants.lsrp_keeping_a_farther_parent()),
        "0-1:3 1-2",
        corrupted=((3, 0), (1, 1)),
        unwanted=Unwanted(
            "1 and 2 are each other's parent.",
            lambda states: (states[1].parent, states[2].parent) == (2, 1),
        ),
    )
    yield Mutation(
        "worse substitutes for a ghost without a parent",
        Design(variants.lsrp_without_worse_substitutes()),
        "0-1 1-2",
        corrupted=((0, 0), (2, 1)),
        unwanted=Unwanted(
            "1 gives up its route, though its link to 0 works.",
            lambda states: states[1].status == ISOLATED,
        ),
    )


MUTATIONS: Final = (*_of_safeguards(), *_of_departures())
