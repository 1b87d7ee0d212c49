from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual


cdef class Selection:
    cdef Py_ssize_t* chosen
    cdef Py_ssize_t count
    cdef double violation, multiplier
    cdef Scratch memory, candidates, slopes

    cdef int choose(self, Dual level, Py_ssize_t size, bint afresh) except -1 nogil
    cdef int choose_near(self, Dual level, Py_ssize_t size, Py_ssize_t seeds) except -1 nogil
