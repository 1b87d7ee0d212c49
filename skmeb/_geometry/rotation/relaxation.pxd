from skmeb._geometry.rotation.cells cimport Cell
from skmeb._geometry.rotation.extremes cimport ExtremePoints
from skmeb._geometry.rotation.simplex cimport SHIFT_ROWS, Basis, Column


cdef struct Face:  # A row of the array `faces`.
    double normal[3]
    double white[3]
    double length  # of the normal
    double white_error


cdef class Relaxation:
    cdef ExtremePoints extremes, normals
    cdef object arrays
    cdef const Face* faces
    cdef Py_ssize_t n_faces
    cdef double reach, radius, far, noise
    cdef Column* centre_columns  # each face with its farthest point, at the cell's centre
    cdef Column* violated
    cdef const int* priced  # the faces that may enter the basis: `every` one, or those `nearby`
    cdef const int* every
    cdef int nearby[2 * SHIFT_ROWS]
    cdef Py_ssize_t n_priced
    cdef double unwhiten[9]
    cdef Basis basis
    cdef const Cell* cell
    cdef double rotation[9]
    cdef double velocities[3][3]

    cdef void restore(self, const int* codes) noexcept nogil
    cdef double enter(self, const Cell* cell) noexcept nogil
    cdef double solve_centre(self, bint nearby) noexcept nogil
    cdef double solve_cell(self, double goal) noexcept nogil
    cdef double bound(self, int n) noexcept nogil
