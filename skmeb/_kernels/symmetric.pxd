from skmeb._data.rows cimport Layout
from skmeb._kernels.tiles cimport Tiler


cdef bint add_symmetric(
    Tiler tiler, const Layout* targets, const Py_ssize_t* ids, const double* coef,
    Py_ssize_t count, double* out, double room,
) except -1 nogil
