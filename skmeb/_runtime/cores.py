"""How many threads a call may use."""

import functools
import math
import multiprocessing
import threading
from multiprocessing.dummy import DummyProcess
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

from skmeb._runtime.cgroups import allowed_cores


@functools.cache
def _cores() -> int:
    return math.ceil(min(joblib.cpu_count(), allowed_cores()))


@functools.cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _default_threads() -> int:
    """BLAS's limit at this moment, which joblib lowers only in its default backend's workers."""
    threads = _cores()
    for blas in _blas_libraries():
        threads = min(threads, blas.get_num_threads() or 1)
    if isinstance(threading.current_thread(), DummyProcess):
        # A worker of a thread pool, as in the "threading" backend, shares with the others.
        threads //= sum(isinstance(thread, DummyProcess) for thread in threading.enumerate())
    if multiprocessing.current_process().daemon:
        # A worker of the "multiprocessing" backend cannot know how many others there are.
        threads = 1 if joblib.parallel.get_active_backend()[0].nesting_level else threads
    return threads


def count_threads(n_jobs: int | None) -> int:
    if n_jobs is None:
        return max(_default_threads(), 1)
    n_jobs = int(n_jobs)
    return max(n_jobs + _cores() + 1 if n_jobs < 0 else min(n_jobs, _cores()), 1)
