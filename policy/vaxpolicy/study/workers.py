"""Runs independent chunks of work here, in local processes or on a Dask cluster.

Chunks are fixed by the inputs alone and carry their own seeds, so results never depend on who ran them.
"""

import gc
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import contextmanager
from typing import Any

from ..definition.errors import InputError, NoAnswerError
from ..definition.study import Workers
from .checkpoint import Checkpoint, Chunk
from .progress import tracked

WORTH_SHARING = 4.0
"""Seconds of work left from which starting more processes pays, when no number of jobs is given."""
RESTARTS = 3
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
            done[n] = chunk
            if store:
                store.save(n, chunk)
    finally:
        results.close()
    if store:
        store.finish()
    return [done[n] for n in range(len(tasks))]


def _results(work: Work, waiting: dict[int, tuple[Any, ...]], workers: Workers) -> Any:
    jobs, start, finished = workers.jobs and min(workers.jobs, len(waiting)), time.perf_counter(), 0
    while waiting and not workers.scheduler and (jobs in (None, 1) or len(waiting) == 1):
        n = next(iter(waiting))
        yield n, work(*waiting.pop(n))
        finished += 1
        if jobs is None and (time.perf_counter() - start) / finished * len(waiting) > WORTH_SHARING:
            from loky import cpu_count

            jobs = min(cpu_count(), workers.most_jobs, len(waiting))
    setbacks = 0
    while waiting:
        with _executor(jobs or 1, workers.scheduler) as (executor, lost):
            try:
                futures = {executor.submit(_alone, work, *task): n for n, task in waiting.items()}
                for future in as_completed(futures):
                    yield futures[future], future.result()
                    del waiting[futures[future]]
                    setbacks = 0
            except lost:
                setbacks += 1
        if setbacks >= RESTARTS:
            kept = "Finished chunks are kept: run the same command to resume." if workers.checkpoint else ""
            raise NoAnswerError(f"Workers were lost {RESTARTS} times running, perhaps for lack of memory. {kept}")


def _alone(work: Work, *task: Any) -> Chunk:
    """A Dask worker may run several threads, and Pyomo and CasADi are not safe in more than one."""
    with _ONE_AT_A_TIME:
        return work(*task)


def _prepare_worker() -> None:
    """Ctrl-C is the parent's business, and the libraries' own objects are not worth collecting."""
    gc.set_threshold(200_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[tuple[Executor, tuple[type[BaseException], ...]]]:
    """A standard executor, and the errors with which it reports a lost worker."""
    if scheduler is None:
        # Unlike the standard pool, loky's does not re-run the user's script in each process.
        from loky import get_reusable_executor

        # Workers stay for the next batch, but give up when idle, so none outlives a parent that was killed.
        pool = get_reusable_executor(jobs, timeout=15, initializer=_prepare_worker, env={"OPENBLAS_NUM_THREADS": "1"})
        try:
            yield pool, (BrokenExecutor,)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler: this needs Dask. Install the extra: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=5, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {scheduler} ({error}).") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"--scheduler: the cluster at {scheduler} has no workers.") from None
        yield client.get_executor(pure=False), (KilledWorker, CancelledError)
