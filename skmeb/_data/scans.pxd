from skmeb._data.rows cimport Layout, Rows
from skmeb._runtime.threads cimport Team


cdef int add_products(
    Rows rows, Team team, const double* w, double* out, double* spare
) except -1 nogil
