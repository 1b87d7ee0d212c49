from skmeb._data.rows cimport Layout, Rows
from skmeb._runtime.threads cimport ThreadPool


cdef int add_products(
    Rows rows, ThreadPool pool, const double* w, double* out, double* spare
) except -1 nogil
