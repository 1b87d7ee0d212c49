"""Run tasks on this machine's threads, or on a cluster under joblib's Dask backend."""

import dataclasses
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from skmeb._kernels.kernels import Kernel
from skmeb._kernels.store import MatrixStore
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._search.tasks import Done, Evaluator, Task
from skmeb._solver.stopping import Options

# Without whole matrices, this many solves run at a time and share the cache, whatever the number
# of threads. Further threads work inside the solves.
SOLVES_ON_ROWS = 4

Result = TypeVar("Result")
Receiver = Callable[[Task, Done], None]


def _grouped(tasks: Sequence[Task], content: Callable[[Kernel], Kernel]) -> list[list[Task]]:
    """Neighbours whose kernels have one content."""
    groups = itertools.groupby(tasks, lambda task: id(content(task.kernel)))
    return [list(group) for _, group in groups]


class LocalRunner:
    def __init__(self, evaluator: Evaluator, threads: int) -> None:
        self.evaluator, self.threads = evaluator, threads
        capacity = evaluator.capacity
        self._store = MatrixStore(evaluator.sample.rows, capacity) if capacity else None
        self._scorer_lock, self._receiver_lock = threading.Lock(), threading.Lock()

    def run(self, tasks: Sequence[Task], receive: Receiver) -> None:
        def serve(task: Task, pool: ThreadPool) -> None:
            done = self.evaluator.evaluate(task, self._store, self._scorer_lock, pool)
            with self._receiver_lock:
                receive(task, done)

        if not (store := self._store):
            run_side_by_side(serve, tasks, self.threads, most=SOLVES_ON_ROWS)
            return
        # With room for one matrix, those that need different ones take turns, and the one that is
        # still there goes first. All threads fill such a matrix together, and the very first too.
        alone = store.capacity == 1
        groups = _grouped(tasks, store.content_for) if alone else [list(tasks)]
        for group in sorted(groups, key=lambda group: not store.holds(group[0].kernel)):
            if (alone or store.is_empty) and time.monotonic() < self.evaluator.options.deadline:
                with ThreadPool(self.threads) as pool, store.lend(group[0].kernel, pool):
                    pass
            run_side_by_side(serve, group, self.threads)


def _call_remotely(
    function: Callable[..., Result], job: tuple[Any, ...], options: Options, deadline: float
) -> Result:
    """`deadline` is on the wall clock, which machines share."""
    options = dataclasses.replace(options, deadline=time.monotonic() + deadline - time.time())
    with ThreadPool(1) as pool:  # A worker's own threads fill its cores.
        return function(*job, options, pool)


def map_on_cluster(
    function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], options: Options
) -> Iterable[Result]:
    """function(*job, options, pool) for each job, in order."""
    parallel = Parallel(n_jobs=-1, batch_size=1, pre_dispatch="all", return_as="generator")
    deadline = time.time() + options.deadline - time.monotonic()
    calls = (delayed(_call_remotely)(function, job, options, deadline) for job in jobs)
    results: Iterable[Result] = parallel(calls)
    return results


def _run_batch(
    evaluator: Evaluator, tasks: list[Task], options: Options, pool: ThreadPool
) -> list[Done]:
    results: dict[int, Done] = {}
    runner = LocalRunner(dataclasses.replace(evaluator, options=options), pool.size)
    runner.run(tasks, lambda task, done: results.update({id(task): done}))
    return [results[id(task)] for task in tasks]


class ClusterRunner:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator

    def run(self, tasks: Sequence[Task], receive: Receiver) -> None:
        # Tasks that share a kernel matrix stay together, as far as that leaves no worker idle.
        size = math.ceil(len(tasks) / (2 * effective_n_jobs(-1))) if self.evaluator.capacity else 1
        groups = _grouped(tasks, lambda kernel: kernel)
        batches = [group[k : k + size] for group in groups for k in range(0, len(group), size)]
        jobs = [(self.evaluator, batch) for batch in batches]
        results = map_on_cluster(_run_batch, jobs, self.evaluator.options)
        for batch, finished in zip(batches, results, strict=True):
            for task, done in zip(batch, finished, strict=True):
                receive(task, done)


def is_on_cluster() -> bool:
    return type(get_active_backend()[0]).__name__ == "DaskDistributedBackend"
