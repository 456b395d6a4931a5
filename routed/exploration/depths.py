"""How much is searched, and the spreading of that over the cores."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from threading import Thread
from typing import Final, NamedTuple

from routed.algorithms.lsrp import Holds
from routed.errors import UserError
from routed.exploration.families import Family, Graph
from routed.exploration.routers import Design
from routed.exploration.survey import Survey
from routed.inputs.engine_files import make_engine

# The small ones come first, so that a counterexample is a small one.
QUICK: Final = (
    Family(2, (1, 2), faults=2, drops=2, restarts=2),
    Family(3, (1, 2), faults=1, drops=1, restarts=1),
    Family(3, (1,), faults=2, drops=1, restarts=0),
    Family(4, (1,), faults=1, drops=1, restarts=0),
)
NORMAL: Final = (
    *QUICK[:2],
    Family(3, (1, 2), faults=2, drops=1, restarts=0),
    Family(4, (1, 2), faults=1, drops=1, restarts=0),
    Family(4, (1,), faults=2, drops=0, restarts=0),
)
FULL: Final = (
    Family(2, (1, 2), faults=3, drops=3, restarts=3),
    Family(3, (1, 2), faults=2, drops=2, restarts=2),
    Family(3, (1,), faults=3, drops=1, restarts=0),
    Family(4, (1, 2), faults=1, drops=1, restarts=0),
    Family(4, (1,), faults=1, drops=1, restarts=1),
    Family(4, (1,), faults=2, drops=1, restarts=0),
    Family(5, (1,), faults=1, drops=0, restarts=0),
)
DEEPER: Final = (
    Family(4, (1, 2), faults=2, drops=0, restarts=0),
    Family(5, (1,), faults=1, drops=1, restarts=0),
)
DEPTHS: Final = {"quick": QUICK, "normal": NORMAL, "full": FULL, "deep": FULL + DEEPER}


class Tally(NamedTuple):
    searches: int
    states: int
    pairs: int  # of states, for two origins

    def __str__(self) -> str:
        pairs = f", {self.pairs:,} pairs for two origins" if self.pairs else ""
        return f"{self.searches:,} searches, {self.states:,} states{pairs}"


def explore(choice: str, family: Family, graph: Graph) -> Tally:
    gc.collect()
    survey = Survey(Design(make_engine(choice, Holds())))
    for scenario in family.scenarios(graph):
        survey.check(scenario)
    return Tally(len(survey.trees), survey.states, survey.origins.pairs)


def explore_all(choice: str, families: Sequence[Family]) -> Iterator[tuple[Family, Tally]]:
    """Raises Counterexample."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), initializer=_prepare_worker) as pool:
        try:
            jobs = {f: [pool.submit(explore, choice, f, g) for g in f.graphs()] for f in families}
            for family, its in jobs.items():
                yield family, Tally(*map(sum, zip(*(job.result() for job in its), strict=True)))
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()  # or the pool would finish its jobs
            if isinstance(error, BrokenExecutor):
                raise UserError("a process of the search has died; is memory short?") from None
            raise


def _prepare_worker() -> None:
    gc.disable()  # within a job the tables only grow
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
