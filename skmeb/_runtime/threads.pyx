"""A call's threads.

OpenMP would leave threads behind after a fit, hang in forked children and need a runtime in
every wheel. Python's threads are coroutines once gevent or eventlet has patched them, and a signal
handler can break into their `join`. So a pool starts the system's own threads when there has been
enough work, and joins them on exit. Jobs are cut into parts whose results do not depend on who
runs them.
"""

import time

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_release_lock,
)
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free


cdef extern from "platform.h" nogil:
    bint sk_start(Thread* thread)
    void sk_join(Thread* thread)
    double sk_seconds()
    long sk_load(long* counter)
    long sk_add(long* counter, long step)
    long sk_swap(long* counter, long value)
    bint sk_replace(long* counter, long old, long value)
    void sk_relax()
    void sk_yield()
    void sk_nap()

cdef extern from "pythread.h" nogil:
    PyThread_type_lock allocate_lock "PyThread_allocate_lock"()
    void free_lock "PyThread_free_lock"(PyThread_type_lock lock)

# Work is counted in rough CPU cycles. Threads are started once jobs have added up to this, which is
# more than starting and joining one costs.
cdef double WORTH_STARTING = 1e6
# Handing parts to a thread that is already spinning costs about this much.
cdef double WORTH_SHARING = 3e4
# A thread spins through the serial stretch between two kernel products, and sleeps if longer.
cdef double SPIN_SECONDS = 1e-3
# Taking the GIL this often keeps Ctrl-C prompt at no measurable cost.
cdef double POLL_SECONDS = 0.02


class Cancelled(BaseException):
    """Raised inside a fit whose pool was cancelled from another thread."""


class OutOfTime(BaseException):
    """Raised inside a fit whose pool has passed its alarm. Whoever set that catches it."""


cdef double seconds() noexcept nogil:
    return sk_seconds()


cdef void worker_main(void* worker) noexcept nogil:
    (<ThreadPool> (<Worker*> worker).pool).serve(<Worker*> worker)


@cython.no_gc_clear
cdef class ThreadPool:
    def __cinit__(self, int size=1, ThreadPool parent=None):
        self.next_poll = seconds() + POLL_SECONDS
        self.size, self.parent, self.alarm = size, parent, INFINITY
        self.slots, self.granted, self.tried = size, size, 1

    def __dealloc__(self):
        self.close()

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        if self.workers:
            with nogil:
                self.close()

    def cancel(self):
        self.cancelled = True

    def check(self):
        """Raise if the pool or its parent was cancelled, or has passed its alarm."""
        if self.cancelled:
            raise Cancelled
        if self.alarm < INFINITY and time.monotonic() > self.alarm:
            raise OutOfTime
        if self.parent is not None:
            self.parent.check()

    cdef void borrow(self) noexcept nogil:
        cdef long idle = sk_load(self.idle), wanted = min(idle, self.slots - self.granted)
        if wanted > 0 and sk_replace(self.idle, idle, idle - wanted):
            self.granted += wanted

    cdef void start(self) noexcept nogil:
        """If the system has too few threads to give, the rest do their share."""
        cdef Worker* worker
        self.tried = self.granted
        if not self.workers:
            self.workers = <Worker*> calloc(self.slots - 1, sizeof(Worker))
        while self.workers and self.running < self.granted - 1:
            worker = &self.workers[self.running]
            worker.pool, worker.index = <void*> self, self.running + 1
            worker.thread.main, worker.thread.argument = worker_main, worker
            worker.wake_lock = allocate_lock()
            if not worker.wake_lock:
                return
            PyThread_acquire_lock(worker.wake_lock, WAIT_LOCK)
            if not sk_start(&worker.thread):
                free_lock(worker.wake_lock)
                return
            self.running += 1

    cdef void close(self) noexcept nogil:
        sk_swap(&self.closing, 1)
        self.wake()
        while self.running:
            self.running -= 1
            sk_join(&self.workers[self.running].thread)
            free_lock(self.workers[self.running].wake_lock)
        free(self.workers)
        self.workers = NULL

    cdef void serve(self, Worker* worker) noexcept nogil:
        cdef double sleep_at = seconds() + SPIN_SECONDS
        while not sk_load(&self.closing):
            if self.work_once(worker.index):
                sleep_at = seconds() + SPIN_SECONDS
            elif seconds() < sleep_at:
                sk_yield()
            else:
                sk_swap(&worker.asleep, 1)
                # Work that came before the flag was up woke nobody. Whoever lowers the flag
                # decides: the owner releases the lock, and the worker does not wait for it.
                if not (
                    (sk_load(&self.closing) or sk_load(&self.unclaimed) > 0)
                    and sk_swap(&worker.asleep, 0)
                ):
                    PyThread_acquire_lock(worker.wake_lock, WAIT_LOCK)
                sleep_at = seconds() + SPIN_SECONDS

    cdef void wake(self) noexcept nogil:
        cdef int k
        for k in range(self.running):
            if sk_swap(&self.workers[k].asleep, 0):
                PyThread_release_lock(self.workers[k].wake_lock)

    cdef bint work_once(self, int worker) noexcept nogil:
        cdef long left = sk_load(&self.unclaimed)
        if left <= 0:
            return False
        # The job is read only after the claim: it cannot change until this part is finished.
        if sk_replace(&self.unclaimed, left, left - 1):
            # The owner works from the front and the others from the back. So over a run of jobs,
            # a thread keeps meeting the rows that are in its own cache.
            if worker:
                self.task(self.job, sk_add(&self.back, -1) - 1, worker)
            else:
                self.front += 1
                self.task(self.job, self.front - 1, worker)
            sk_add(&self.finished, 1)
        return True

    cdef int poll(self) except -1 nogil:
        """Let Ctrl-C or a cancellation through. Only the pool's owner calls this."""
        if seconds() >= self.next_poll:
            with gil:
                PyErr_CheckSignals()
                self.check()
            self.next_poll = seconds() + POLL_SECONDS
        return 0

    cdef bint should_stop(self, int worker) noexcept nogil:
        """For a long part to ask now and then. If so it should return, and `run` will raise."""
        if worker == 0 and not self.stopping and seconds() >= self.next_poll:
            with gil:
                try:
                    self.poll()
                except BaseException as failure:
                    self.failure = failure
                    sk_swap(&self.stopping, 1)
        return sk_load(&self.stopping)

    cdef void share(self, Task task, void* job, Py_ssize_t parts) noexcept nogil:
        """Return only when no thread is in a part, since the job may be on the caller's stack."""
        cdef long claimed, spins = 0
        cdef double sleep_at
        self.task, self.job, self.parts = task, job, parts
        self.front, self.back = 0, parts
        sk_swap(&self.finished, 0)
        sk_swap(&self.unclaimed, parts)
        self.wake()
        while self.work_once(0) and not self.should_stop(0):
            pass
        claimed, sleep_at = parts - sk_swap(&self.unclaimed, 0), seconds() + SPIN_SECONDS
        while sk_load(&self.finished) < claimed:
            spins += 1
            if spins % 256:
                sk_relax()
            elif seconds() < sleep_at:
                sk_yield()
            else:
                self.should_stop(0)
                sk_nap()

    cdef int run(self, Task task, void* job, Py_ssize_t parts, double work) except -1 nogil:
        """Call task(job, part, worker) for every part. Worker 0 is the caller's own thread."""
        cdef Py_ssize_t part
        cdef bint divisible = parts > 1 and work >= WORTH_SHARING and not self.closing
        if divisible and self.idle:
            self.borrow()
        if divisible and self.tried < self.granted:
            self.unshared += work
            if self.unshared >= WORTH_STARTING:
                self.start()
        if divisible and self.running:
            self.share(task, job, parts)
        else:
            for part in range(parts):
                task(job, part, 0)
                if self.should_stop(0):
                    break
        if self.stopping:
            with gil:
                failure, self.failure, self.stopping = self.failure, None, 0
                raise failure
        return 0
