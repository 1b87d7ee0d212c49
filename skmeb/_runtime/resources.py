"""How many threads and how much memory a fit may use, and running several fits at once."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from skmeb._runtime.threads import Cancelled, ThreadPool

Job = TypeVar("Job")
Result = TypeVar("Result")

_cpu_count = functools.cache(joblib.cpu_count)


@functools.cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def count_threads(n_jobs: int | None) -> int:
    """None follows BLAS's limit at this moment, which joblib lowers inside its workers."""
    if n_jobs is None:
        n_jobs = min((blas.num_threads or 1 for blas in _blas_libraries()), default=_cpu_count())
    elif n_jobs < 0:
        n_jobs = int(n_jobs) + _cpu_count() + 1
    return int(max(1, min(n_jobs, _cpu_count())))


def memory_limit() -> float:
    """Bytes: the least of physical memory, the container's limit and the address-space limit."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse at once what would take more than half of the memory."""
    if size > 1e8 and size > memory_limit() / 2:
        raise MemoryError(
            f"{what} would need about {size / 1e9:.3g} GB, and this process can have "
            f"{memory_limit() / 1e9:.3g} GB in all. {advice}"
        )


def run_side_by_side(
    work: Callable[[Job, ThreadPool], Result], jobs: Sequence[Job], threads: int
) -> list[Result]:
    """Run jobs in order on up to `threads` threads. The first failure cancels the rest."""
    count = min(threads, len(jobs))
    pools = [ThreadPool(threads // count) for _ in range(count)]
    queue = iter(list(enumerate(jobs)))
    results: dict[int, Result] = {}
    failures: list[BaseException] = []

    def stop(failure: BaseException) -> None:
        if not isinstance(failure, Cancelled):
            failures.append(failure)
        for pool in pools:
            pool.cancel()

    def serve(pool: ThreadPool) -> None:
        try:
            with pool:
                for place, job in queue:
                    pool.check()
                    results[place] = work(job, pool)
        except BaseException as failure:
            stop(failure)

    helpers = [threading.Thread(target=serve, args=(pool,)) for pool in pools[1:]]
    for helper in helpers:
        with contextlib.suppress(RuntimeError):  # No thread to be had: the rest do its share.
            helper.start()
    serve(pools[0])
    for helper in helpers:
        while helper.is_alive():
            try:
                helper.join()
            except KeyboardInterrupt as interrupt:
                stop(interrupt)
    if failures:
        raise failures[0]
    return [results[place] for place in range(len(jobs))]
