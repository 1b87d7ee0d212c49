from libc.stdint cimport int32_t

from skmeb._runtime.memory cimport Scratch
from skmeb._data.rows cimport Entries, Layout
from skmeb._kernels.panels cimport Batch, Panels
from skmeb._runtime.threads cimport ThreadPool


cdef class Tiler:
    cdef readonly bint single
    cdef readonly double cost
    cdef int form, degree
    cdef double gamma, coef0
    cdef bint compress
    cdef double density
    cdef ThreadPool pool
    cdef Batch batch
    cdef object line_array, place_array, shared_array
    cdef const int32_t* shared  # the columns that every source has an entry for
    cdef const int32_t* place_of  # each of those columns' place among them, plus one
    cdef Py_ssize_t n_used
    cdef Scratch values, lines, starts, norms, coef, used, spare, workspace

    cdef Py_ssize_t batch_size(self, const Layout* sources) noexcept nogil
    cdef int prepare(
        self, const Layout* rows, const Py_ssize_t* ids, Py_ssize_t count
    ) except -1 nogil
    cdef void list_entries(self, Entries x, double scale, Py_ssize_t j) noexcept nogil
    cdef int assign_lines(self, Py_ssize_t d, Py_ssize_t entries) except -1 nogil
    cdef size_t panel_memory(self, const Layout* rows) noexcept nogil
    cdef int add(
        self, const Layout* targets, Panels* panels,
        const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out,
    ) except -1 nogil
    cdef int store_square(self, const Layout* rows, double* out, Py_ssize_t stride) except -1 nogil
    cdef int store(
        self, const Layout* targets, Panels* panels,
        const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride,
    ) except -1 nogil
