"""Independent jobs on all local cores, or on a Dask cluster, with a progress bar."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from estimator.methods.custom.loading import admissions, admit_again
from navcore.errors import RingnavError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_S = 10
_LINES = 10  # of progress, where there is no terminal to draw a bar on


def run_jobs(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    keep: Callable[[Job, Result], None],
    *,
    label: str,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Hand each job's result to `keep` as soon as it is there. `work` must be importable by its name."""
    if not jobs:
        return
    work = partial(_with_methods, admissions(), work)
    results = _on_cluster(work, jobs, scheduler) if scheduler else _locally(work, jobs, workers or _cores())
    console = Console(stderr=True, markup=False, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with closing(results), Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task(label, total=len(jobs))
        for done, (index, result) in enumerate(results, 1):
            keep(jobs[index], result)
            progress.advance(bar)
            if not console.is_terminal and done * _LINES % len(jobs) < _LINES:
                console.print(f"{label}: {done} of {len(jobs)}")


def _with_methods(methods: dict[str, str], work: Callable[[Job], Result], job: Job) -> Result:
    """A worker may load the methods that the user gave to its command, and no others."""
    admit_again(methods)
    return work(job)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _locally(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Generator[tuple[int, Result], None, None]:
    if min(workers, len(jobs)) == 1:
        yield from enumerate(map(work, jobs))
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # The workers inherit this mask, so Ctrl-C reaches the parent alone, even while they start.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = {pool.submit(work, job): index for index, job in enumerate(jobs)}
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor:
        raise RingnavError("a worker was killed, perhaps for want of memory: try fewer --workers") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def _follow_parent() -> None:
    """End this worker when its parent is killed: the pool would leave it waiting for ever."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Generator[tuple[int, Result], None, None]:
    """Dask gives the jobs of a worker that dies to the others."""
    try:
        import distributed
    except ImportError:
        raise RingnavError(
            "--scheduler needs Dask: in ringnav's checkout, pip install '.[cluster]'"
        ) from None

    async def knock() -> None:
        await (await distributed.comm.connect(address, timeout=_CONNECT_S)).close()

    try:
        # A client that fails to connect hangs at exit, and then prints a traceback.
        asyncio.run(knock())
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise RingnavError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None
    with client:
        futures = {client.submit(work, job, pure=False): index for index, job in enumerate(jobs)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
                # Or the cluster would do the job again if the worker that holds its result died.
                future.release()
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise RingnavError(
                f"--scheduler {address}: the cluster could not finish a run: {error}"
            ) from None
