from libc.stdint cimport int32_t


cdef struct Cone:
    Py_ssize_t start  # of its candidates in `lists`
    int32_t count
    int32_t children[4]  # a cone's index; or, until it is built, minus the queries that wanted it


cdef class ExtremePoints:
    cdef object array
    cdef const double* points
    cdef bint planar
    cdef Cone* cones
    cdef int32_t* lists
    cdef Py_ssize_t n_cones, cone_room, n_listed, list_room, most_listed

    cdef const double* farthest(self, const double* direction) noexcept nogil
    cdef int32_t narrow(
        self, int32_t parent, int axis, double sign, double s, double t, double half
    ) noexcept nogil
