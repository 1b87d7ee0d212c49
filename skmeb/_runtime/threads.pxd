from cpython.pythread cimport PyThread_type_lock


cdef extern from "platform.h" nogil:
    double seconds "sk_seconds"()

ctypedef void (*Task)(void* job, Py_ssize_t part, int worker) noexcept nogil


cdef class ThreadPool:
    cdef readonly int size
    cdef readonly bint cancelled
    cdef Task task
    cdef void* job
    cdef long parts, unclaimed, finished, closing
    cdef long* asleep
    cdef PyThread_type_lock* wake_locks
    cdef bint started
    cdef double next_poll
    cdef list threads

    cdef int run(self, Task task, void* job, Py_ssize_t parts, double work) except -1 nogil
    cdef int poll(self) except -1 nogil
    cdef bint work_once(self, int worker) noexcept nogil
    cdef void wake(self) noexcept nogil
