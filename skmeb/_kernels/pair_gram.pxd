from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport Scratch


cdef struct Tile:  # Stored kernel values, by rows.
    const double* values
    Py_ssize_t stride


cdef class PairGram(Gram):
    cdef Tile first, second, cross
    cdef Py_ssize_t n_first, n_second
    cdef double* mirrored  # `cross` transposed, a row at a time as it is wanted
    cdef char* is_mirrored
    cdef Scratch memory

    cdef int view(
        self, Tile first, Py_ssize_t n_first, Tile second, Py_ssize_t n_second, Tile cross
    ) except -1 nogil
    cdef void find_row(self, Py_ssize_t i, const double** halves) noexcept nogil


cdef class LazyPairGram(PairGram):
    cdef Gram first_gram, second_gram
    cdef const double** across  # for each position, its row against the other class, or NULL
    cdef Py_ssize_t* wanted
    cdef double* unused

    cdef int view_lazily(
        self, Tile first, Gram first_gram, Tile second, Gram second_gram
    ) except -1
    cdef int fill(
        self, const Py_ssize_t* ids, Py_ssize_t count, Py_ssize_t start, Gram own, Gram other
    ) except -1 nogil
