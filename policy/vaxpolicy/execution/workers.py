"""Runs independent chunks of work here, in local processes or on a Dask cluster.

Chunks are fixed by the inputs alone and carry their own seeds, so results never depend on who ran them.
"""

import gc
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.execution.checkpoint import Checkpoint, Chunk
from vaxpolicy.execution.cluster import Cluster
from vaxpolicy.execution.progress import tracked
from vaxpolicy.numerics.interrupts import stop_if_interrupted

WORTH_SHARING = 4.0
"""Seconds of work left from which starting more processes pays, when no number of jobs is given."""
IDLE = 15
"""Seconds after which a process without work ends."""
RESTARTS = 3
LOOK_UP_EVERY = 0.5
"""Seconds between checks that there is still someone to wait for."""
_ONE_AT_A_TIME = threading.Lock()

Work = Callable[..., Chunk]


def run_chunks(work: Work, tasks: Sequence[tuple[Any, ...]], workers: Workers, name: str) -> list[Chunk]:
    """`work(*task)` for each task, in order. `name` labels the progress bar and the checkpoint."""
    store = Checkpoint(workers.checkpoint, name, tasks) if workers.checkpoint else None
    done = {n: chunk for n in range(len(tasks)) if store and (chunk := store.load(n))}
    waiting = {n: task for n, task in enumerate(tasks) if n not in done}
    results = _results(work, waiting, workers)
    try:
        for n, chunk in tracked(results, len(waiting), name):
            stop_if_interrupted()
            done[n] = chunk
            if store:
                store.save(n, chunk)
    finally:
        results.close()
    if store:
        store.finish()
    return [done[n] for n in range(len(tasks))]


def in_pieces(columns: Mapping[str, Array], most_rows: int) -> list[dict[str, Array]]:
    """Even pieces, an even number of them, so that no process is left working alone at the end."""
    count = len(next(iter(columns.values())))
    pieces = math.ceil(count / most_rows)
    if pieces > 1 and pieces % 2 == 1:
        pieces += 1
    cuts = np.linspace(0, count, min(pieces, count) + 1).round().astype(int)
    return [{key: column[a:b] for key, column in columns.items()} for a, b in pairwise(cuts)]


def _results(work: Work, waiting: dict[int, tuple[Any, ...]], workers: Workers) -> Any:
    jobs, start, finished = workers.jobs or _Processes.still_running(workers.most_jobs), time.perf_counter(), 0
    jobs = jobs and min(jobs, len(waiting))
    while waiting and not workers.scheduler and (jobs in (None, 1) or len(waiting) == 1):
        n = next(iter(waiting))
        yield n, work(*waiting.pop(n))
        finished += 1
        if jobs is None and (time.perf_counter() - start) / finished * len(waiting) > WORTH_SHARING:
            from loky import cpu_count

            jobs = min(cpu_count(), workers.most_jobs, len(waiting))
    setbacks = 0
    kept = " Finished chunks are kept: run the same command to resume." if workers.checkpoint else ""
    while waiting:
        with _cluster(workers.scheduler, kept) if workers.scheduler else _processes(jobs or 1) as pool:
            try:
                futures = {pool.submit(_alone, work, *task): n for n, task in waiting.items()}
                while futures:
                    ready = wait(futures, LOOK_UP_EVERY, FIRST_COMPLETED).done
                    stop_if_interrupted()
                    if not ready:
                        pool.while_waiting()
                    for future in ready:
                        yield futures[future], pool.result(future)
                        del waiting[futures.pop(future)]
                        setbacks = 0
            except pool.lost:
                setbacks += 1
        if setbacks >= RESTARTS:
            raise NoAnswerError(f"Workers were lost {RESTARTS} times running, perhaps for lack of memory.{kept}")


def _alone(work: Work, *task: Any) -> Chunk:
    """A Dask worker may run several threads, and Pyomo and CasADi are not safe in more than one."""
    with _ONE_AT_A_TIME:
        return work(*task)


def _prepare_worker() -> None:
    """Ctrl-C is the parent's business, and the libraries' own objects are not worth collecting."""
    gc.set_threshold(200_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Processes:
    """Local workers, with the methods of a Cluster."""

    lost = (BrokenExecutor,)
    last_used = 0, -math.inf
    """How many there were, and when."""

    @classmethod
    def still_running(cls, most: int) -> int | None:
        """Processes that an earlier batch has started are worth using for work of any length."""
        jobs, when = cls.last_used
        return min(jobs, most) if time.perf_counter() - when < IDLE / 10 else None

    def __init__(self, executor: Any) -> None:
        self.executor = executor

    def submit(self, work: Work, *task: Any) -> Future[Any]:
        with _children_deaf():
            future: Future[Any] = self.executor.submit(work, *task)
        return future

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def while_waiting(self) -> None:
        """A lost process breaks the executor, so there is nothing to look for."""


@contextmanager
def _children_deaf() -> Iterator[None]:
    """A terminal sends Ctrl-C to workers too, and one that is still starting would print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    # Unlike the standard pool, loky's does not re-run the user's script in each process.
    from loky import get_reusable_executor

    # Workers stay for the next batch, but give up when idle, so none outlives a parent that was killed.
    pool = get_reusable_executor(jobs, timeout=IDLE, initializer=_prepare_worker, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield _Processes(pool)
        _Processes.last_used = jobs, time.perf_counter()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def _cluster(address: str, if_stopped: str) -> Iterator[Any]:
    cluster = Cluster(address, if_stopped)
    with cluster.client:
        cluster.require_workers()
        yield cluster
