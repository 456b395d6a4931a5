"""Runs many seeds, anywhere, and gives their results in the order of a serial run."""

import gc
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from time import perf_counter
from typing import Any, Final, TypeAlias

from routed.errors import UserError
from routed.inputs import engine_files
from routed.sim.checkpoint import Checkpoint
from routed.sim.workers import Workers, code_digest

Run: TypeAlias = Callable[[int], Any]  # from a seed to what JSON can hold, other than None

BATCH_SECONDS: Final = 0.5
BATCHES_PER_WORKER: Final = 4  # under way, so that one slow batch leaves nobody idle
_ONE_AT_A_TIME: Final = Lock()  # a Dask worker may have threads, and the core is not made for them


def _run_one(run: Run, seed: int) -> Any:
    """Routers hold weak references, so the moment of a collection could change a result."""
    gc.disable()
    try:
        return run(seed)
    finally:
        gc.enable()


def _run_batch(run: Run, seeds: range, digest: str) -> tuple[list[Any], float]:
    if digest != code_digest():
        raise UserError("a worker has another version of routed; install the same on all")
    with _ONE_AT_A_TIME:
        began_at = perf_counter()
        return [_run_one(run, seed) for seed in seeds], perf_counter() - began_at


def _with_same_engines(digests: Mapping[str, str], run: Run, seed: int) -> Any:
    for path, digest in digests.items():
        if engine_files.digest_of(path) != digest:
            raise UserError(f"{path} has changed since the runs began, or differs on a worker")
    return run(seed)


@dataclass
class Runner:
    workers: Workers | None = None
    checkpoint: Checkpoint | None = None
    engine_digests: Mapping[str, str] = field(default_factory=dict)  # of the user's files

    def results(self, run: Run, seeds: range, here: bool = False) -> Iterator[Any]:
        """Unless it is to happen `here`, `run` must be fit for pickling."""
        while seeds and self.checkpoint:
            if (result := self.checkpoint.read(seeds[0])) is None:
                break
            yield result
            seeds = seeds[1:]
        if self.checkpoint and self.checkpoint.release:
            return
        if self.engine_digests:
            run = partial(_with_same_engines, self.engine_digests, run)
        if self.workers and not here:
            fresh = _from_workers(self.workers, run, seeds)
        else:
            fresh = (_run_one(run, seed) for seed in seeds)
        for seed, result in zip(seeds, fresh, strict=True):
            if self.checkpoint:
                self.checkpoint.append(seed, result)
            yield result


def _from_workers(workers: Workers, run: Run, seeds: range) -> Iterator[Any]:
    under_way: deque[Future[tuple[list[Any], float]]] = deque()
    size, done, spent = 1, 0, 0.0
    while seeds or under_way:
        most = BATCHES_PER_WORKER * max(1, workers.how_many())
        while seeds and len(under_way) < most:
            size = min(size, 1 + (seeds.stop - seeds.start) // most)
            under_way.append(workers.executor.submit(_run_batch, run, seeds[:size], code_digest()))
            seeds = seeds[size:]
        results, seconds = under_way.popleft().result()
        done, spent = done + len(results), spent + seconds
        size = max(1, min(done, int(BATCH_SECONDS * done / spent)))
        yield from results
