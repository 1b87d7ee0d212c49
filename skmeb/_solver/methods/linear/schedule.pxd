from libc.stdint cimport uint64_t

from skmeb._runtime.threads cimport ThreadPool


cdef struct Outcome:  # Of one sweep.
    Py_ssize_t kept  # the rows that stay active, which it has moved to the head of the order
    double gap  # the sum of each row's part of the gap at its turn
    double steepest  # the largest slope that moved a variable


cdef class Schedule:
    cdef readonly double passes  # the work so far, in whole sweeps
    cdef readonly bint settled  # the last run seemed to meet its goal
    cdef ThreadPool pool
    cdef object order
    cdef Py_ssize_t n
    cdef Py_ssize_t active  # the rows at the head of `order`, which have not dropped out
    cdef double firm, whole_gap, whole_passes
    cdef bint in_order  # the next sweep takes the rows as they are stored
    cdef uint64_t state

    cdef void shuffle(self, Py_ssize_t* order, Py_ssize_t count) noexcept nogil
    cdef int sweep(self, Py_ssize_t* order, Outcome* outcome) except -1 nogil
