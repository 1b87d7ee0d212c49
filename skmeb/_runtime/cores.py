"""How many threads a call may use."""

import functools
import math
import multiprocessing
import os
import threading
from multiprocessing.dummy import DummyProcess
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

from skmeb._runtime.cgroups import allowed_cores

# What a BLAS reads at its start. joblib sets them all in its workers.
LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)


@functools.cache
def _cores() -> int:
    return math.ceil(min(joblib.cpu_count(), allowed_cores()))


@functools.cache
def _libraries(api: str) -> list[Any]:
    return list(ThreadpoolController().select(user_api=api).lib_controllers)


def _limits() -> list[int]:
    """BLAS's limits at this moment, which joblib lowers only in its default backend's workers."""
    if blas := _libraries("blas"):
        return [library.get_num_threads() or 1 for library in blas]
    # threadpoolctl does not see Apple's Accelerate. Its limits still reach the OpenMP library
    # that scikit-learn loads, and joblib's reach the environment.
    limits = [library.get_num_threads() or 1 for library in _libraries("openmp")]
    # OpenMP's variable may list a number for each level of nesting.
    words = (os.environ.get(name, "").split(",")[0].strip() for name in LIMIT_VARIABLES)
    return limits + [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _default_threads() -> int:
    threads = min([_cores(), *_limits()])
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
