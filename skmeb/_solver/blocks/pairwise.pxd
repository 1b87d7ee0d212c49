from skmeb._solver.core.block cimport Block


cdef Py_ssize_t take_pairwise_steps(Block block, double tolerance, Py_ssize_t limit) except -1 nogil
