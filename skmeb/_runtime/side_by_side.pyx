"""Run several Python jobs at once, each with a share of the threads.

This is compiled so that a signal handler can raise only inside a job or a poll, and never
between starting a thread and joining it.
"""

import _thread
import contextvars
import sys
import threading
import types

from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)

from skmeb._runtime.threads cimport Thread, ThreadPool


cdef extern from "platform.h" nogil:
    bint sk_start(Thread* thread)
    void sk_join(Thread* thread)
    long sk_add(long* counter, long step)

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int signals)

# The caller looks for signals this often while it waits for the other lanes.
cdef long long WAIT_MICROSECONDS = 20000
# A lane may borrow until it has this many times its own threads. It holds scratch space for all.
cdef int MOST_GROWTH = 4


cdef class Queue:
    """The jobs. Taking one is a single atomic step, since Python may run without a GIL."""

    cdef object work
    cdef list jobs, results, pools, failures
    cdef long taken
    cdef long idle  # the threads of lanes that have run out of jobs

    cdef void stop(self, failure) noexcept:
        self.failures.append(failure)
        for pool in self.pools:
            (<ThreadPool> pool).cancelled = True

    cdef void serve(self, ThreadPool pool, context) noexcept:
        cdef long place
        try:
            with pool:
                while not self.failures:
                    place = sk_add(&self.taken, 1)
                    if place >= len(self.jobs):
                        break
                    pool.check()
                    self.results[place] = context.run(self.work, self.jobs[place], pool)
            sk_add(&self.idle, pool.granted)
        except BaseException as failure:
            self.stop(failure)
        pool.idle = NULL


cdef class Lane:
    """A thread that serves the queue."""

    cdef Thread thread
    cdef PyThread_type_lock busy
    cdef Queue queue
    cdef ThreadPool pool
    cdef object context

    def __cinit__(self, Queue queue, ThreadPool pool):
        self.queue, self.pool, self.context = queue, pool, contextvars.copy_context()

    cdef void start(self) noexcept:
        """If the system has no thread to give, the other lanes do this one's share."""
        self.thread.main, self.thread.argument = lane_main, <void*> self
        self.busy = PyThread_allocate_lock()
        if self.busy:
            PyThread_acquire_lock(self.busy, WAIT_LOCK)
            if not sk_start(&self.thread):
                PyThread_free_lock(self.busy)
                self.busy = NULL

    cdef void join(self) noexcept:
        while self.busy:
            with nogil:
                ended = PyThread_acquire_lock_timed(self.busy, WAIT_MICROSECONDS, 0)
                if ended:
                    sk_join(&self.thread)
            if ended:
                PyThread_free_lock(self.busy)
                self.busy = NULL
            try:
                PyErr_CheckSignals()
            except BaseException as failure:
                self.queue.stop(failure)


cdef void lane_main(void* address) noexcept nogil:
    with gil:
        (<Lane> address).queue.serve((<Lane> address).pool, (<Lane> address).context)
        if sys.version_info < (3, 13):
            # These versions list a foreign thread for ever, once it calls `current_thread()`.
            threading._active.pop(threading.get_ident(), None)
    PyThread_release_lock((<Lane> address).busy)


def run_side_by_side(work, jobs, int threads, most=None, ThreadPool parent=None):
    """[work(job, pool) for job in jobs], with at most `most` jobs running at any time.

    Jobs start in order, and a lane that finds none left lends its threads to the others' pools.
    The first exception, a signal handler's included, cancels the pools, and
    is raised once every thread has ended. Cancelling `parent` cancels them too.
    """
    cdef Queue queue = Queue()
    cdef Lane lane
    cdef ThreadPool pool
    queue.work, queue.jobs, queue.failures = work, list(jobs), []
    cdef int k, count = max(min(threads, len(queue.jobs)), 1)
    if most is not None:
        count = max(min(count, most), 1)
    if not isinstance(_thread.start_new_thread, types.BuiltinFunctionType):
        # gevent or eventlet has replaced Python's locks by ones that only work within a thread.
        count = 1
    queue.results = [None] * len(queue.jobs)
    queue.pools = [
        ThreadPool(threads // count + (k < threads % count), parent) for k in range(count)
    ]
    for pool in queue.pools:
        pool.idle, pool.slots = &queue.idle, min(threads, MOST_GROWTH * pool.size)
    lanes, context = [Lane(queue, pool) for pool in queue.pools[1:]], contextvars.copy_context()
    for lane in lanes:
        lane.start()
    queue.serve(queue.pools[0], context)
    for lane in lanes:
        lane.join()
    if queue.failures:
        raise queue.failures[0]
    return queue.results
