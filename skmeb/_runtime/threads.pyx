"""A fit's threads.

OpenMP would leave threads behind after a fit, hang in forked children and need a runtime in
every wheel. A pool starts Python threads when a job is first large enough, and joins them on
exit. Jobs are cut into parts whose results do not depend on who runs them.
"""

import threading

from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.stdlib cimport calloc, free


cdef extern from "platform.h" nogil:
    long sk_load(long* counter)
    long sk_add(long* counter, long step)
    long sk_swap(long* counter, long value)
    bint sk_replace(long* counter, long old, long value)
    void sk_relax()
    void sk_yield()

# Work is counted in rough CPU cycles. Starting a thread costs about this much.
cdef double WORTH_STARTING = 1e6
# Handing parts to a thread that is already spinning costs about this much.
cdef double WORTH_SHARING = 3e4
# A worker spins through the serial stretch between two kernel products, and sleeps if longer.
cdef double SPIN_SECONDS = 1e-3
# Taking the GIL this often keeps Ctrl-C prompt at no measurable cost.
cdef double POLL_SECONDS = 0.02


class Cancelled(Exception):
    """Raised inside a fit whose pool was cancelled from another thread."""


cdef class ThreadPool:
    def __cinit__(self, int size=1):
        self.threads = []
        self.next_poll = seconds() + POLL_SECONDS
        self.asleep = <long*> calloc(size, sizeof(long))
        self.wake_locks = <PyThread_type_lock*> calloc(size, sizeof(PyThread_type_lock))
        if not self.asleep or not self.wake_locks:
            raise MemoryError()
        self.size = size

    def __dealloc__(self):
        for worker in range(self.size):
            if self.wake_locks[worker]:
                PyThread_free_lock(self.wake_locks[worker])
        free(self.asleep)
        free(self.wake_locks)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        sk_swap(&self.closing, 1)
        self.wake()
        while self.threads:
            self.threads.pop().join()

    def cancel(self):
        self.cancelled = True

    def check(self):
        """Raise if the pool was cancelled."""
        if self.cancelled:
            raise Cancelled

    def _start(self):
        self.started = True
        for worker in range(1, self.size):
            self.wake_locks[worker] = PyThread_allocate_lock()
            if not self.wake_locks[worker]:
                return
            PyThread_acquire_lock(self.wake_locks[worker], WAIT_LOCK)
            thread = threading.Thread(target=self._serve, args=(worker,), daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The system has no thread to give: the rest do its share.
                return
            self.threads.append(thread)

    def _serve(self, int worker):
        cdef double sleep_at
        with nogil:
            sleep_at = seconds() + SPIN_SECONDS
            while not sk_load(&self.closing):
                if self.work_once(worker):
                    sleep_at = seconds() + SPIN_SECONDS
                elif seconds() < sleep_at:
                    sk_yield()
                else:
                    sk_swap(&self.asleep[worker], 1)
                    if not sk_load(&self.closing):
                        PyThread_acquire_lock(self.wake_locks[worker], WAIT_LOCK)
                    sleep_at = seconds() + SPIN_SECONDS

    cdef void wake(self) noexcept nogil:
        cdef int worker
        for worker in range(1, self.size):
            if sk_swap(&self.asleep[worker], 0):
                PyThread_release_lock(self.wake_locks[worker])

    cdef bint work_once(self, int worker) noexcept nogil:
        cdef long left = sk_load(&self.unclaimed)
        if left <= 0:
            return False
        # The job is read only after the claim: it cannot change until this part is finished.
        if sk_replace(&self.unclaimed, left, left - 1):
            self.task(self.job, self.parts - left, worker)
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

    cdef int run(self, Task task, void* job, Py_ssize_t parts, double work) except -1 nogil:
        """Call task(job, part, worker) for every part."""
        cdef Py_ssize_t part
        cdef long claimed, spins = 0
        cdef double worthwhile = WORTH_SHARING if self.started else WORTH_STARTING
        if self.size == 1 or parts == 1 or work < worthwhile:
            for part in range(parts):
                task(job, part, 0)
                self.poll()
            return 0
        if not self.started:
            with gil:
                self._start()
        self.task, self.job, self.parts = task, job, parts
        sk_swap(&self.finished, 0)
        sk_swap(&self.unclaimed, parts)
        self.wake()
        try:
            while self.work_once(0):
                self.poll()
        finally:
            claimed = parts - sk_swap(&self.unclaimed, 0)
            while sk_load(&self.finished) < claimed:
                spins += 1
                if spins % 256:
                    sk_relax()
                else:
                    sk_yield()
        return 0
