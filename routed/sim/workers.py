"""Where runs are carried out: in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from hashlib import blake2b
from pathlib import Path
from threading import Thread
from typing import Final, NamedTuple

import routed
from routed.errors import UserError

_SIMULATED: Final = ("algorithms", "checking", "protocol", "scenario", "sim", "topology", "whatif")


class Workers(NamedTuple):
    executor: Executor
    how_many: Callable[[], int]


@cache
def code_digest() -> str:
    """Of all that a result depends on, so that results of different code are never mixed."""
    digest = blake2b(digest_size=6)
    for package in _SIMULATED:
        for file in sorted((Path(routed.__file__).parent / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare_process() -> None:
    Thread(target=_end_with_parent, daemon=True).start()


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    """Enter it before any thread is started, since it forks."""
    earlier = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _prepare_process)
    try:
        # The processes inherit the mask, which leaves Ctrl-C to this one.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            executor.submit(os.getpid)
        except OSError as error:
            raise UserError(f"cannot start {count} workers: {error.strerror}") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield Workers(executor, lambda: count)
    except BrokenExecutor:
        raise UserError("a worker was killed; if memory ran out, try fewer --jobs") from None
    finally:
        for process in set(multiprocessing.active_children()) - earlier:
            process.kill()
        executor.shutdown()


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
    except ModuleNotFoundError:
        raise UserError("--cluster needs Dask; install routed with its [cluster] extra") from None

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks
    try:
        get_address_host_port(address)  # a client that rejects it fails to close
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise UserError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            if not client.nthreads():
                raise UserError(f"the cluster at {address} has no workers")
            executor = client.get_executor(pure=False)
            yield Workers(executor, lambda: sum(client.nthreads().values()))
        except (OSError, CancelledError, KilledWorker) as error:
            raise UserError(f"the cluster at {address} has failed: {error!r}") from None
        except ImportError as error:
            raise UserError(f"install this routed on all of the cluster: {error}") from None
