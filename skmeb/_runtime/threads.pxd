from cpython.pythread cimport PyThread_type_lock


cdef extern from "thread.h" nogil:
    ctypedef struct Thread "sk_thread":
        void (*main)(void*) noexcept nogil
        void* argument

cdef double seconds() noexcept nogil

ctypedef void (*Task)(void* job, Py_ssize_t part, int worker) noexcept nogil


cdef struct Worker:
    Thread thread
    void* pool
    int index
    long asleep
    PyThread_type_lock wake_lock


cdef class ThreadPool:
    cdef readonly int size  # its own threads, by which work may be planned
    cdef readonly int slots  # with those that it may borrow. Each needs its own scratch space
    cdef int granted, tried  # threads that it may run now, and that it has tried to start
    cdef long* idle  # threads that nobody is using, if there are pools to borrow from
    cdef readonly bint cancelled
    cdef public double alarm  # on the clock of time.monotonic: polls raise `OutOfTime` after it
    cdef ThreadPool parent
    cdef Task task
    cdef void* job
    cdef long parts, unclaimed, finished, closing, stopping
    cdef long front, back  # the owner's next part, and the last one that another thread took
    cdef double unshared  # cycles of the jobs that would have been shared if threads were running
    cdef Worker* workers
    cdef int running
    cdef double next_poll
    cdef object failure

    cdef int run(self, Task task, void* job, Py_ssize_t parts, double work) except -1 nogil
    cdef int poll(self) except -1 nogil
    cdef bint should_stop(self, int worker) noexcept nogil
    cdef void share(self, Task task, void* job, Py_ssize_t parts) noexcept nogil
    cdef void borrow(self) noexcept nogil
    cdef void start(self) noexcept nogil
    cdef void close(self) noexcept nogil
    cdef void serve(self, Worker* worker) noexcept nogil
    cdef bint work_once(self, int worker) noexcept nogil
    cdef void wake(self) noexcept nogil
