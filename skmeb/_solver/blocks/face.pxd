from skmeb._solver.core.block cimport Block


cdef Py_ssize_t solve_on_faces(Block block, double tolerance) except -1 nogil
