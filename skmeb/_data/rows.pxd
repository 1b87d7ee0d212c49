from libc.stdint cimport int32_t, int64_t

from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport sk_prefetch, sk_row_axpy, sk_row_copy, sk_row_dot


cdef struct Entries:  # One centred row.
    Py_ssize_t count
    const double* values
    const int32_t* columns  # NULL for a dense row


cdef struct Layout:  # All that compiled code needs to read rows.
    Py_ssize_t n, d
    const Py_ssize_t* index  # the stored row at each position; NULL for all, in order
    const double* origin
    # Dense storage.
    const char* data
    Py_ssize_t row_stride, column_stride
    char code  # NumPy's character for the dtype
    bint direct  # contiguous float32 or float64 rows, which need no conversion
    # CSR storage, if `starts` is set.
    const int64_t* starts
    const int32_t* columns
    const int32_t* shifted  # the columns in which the origin is not zero
    Py_ssize_t n_shifted
    Py_ssize_t longest  # the most entries that a centred row can have


cdef class Rows:
    cdef Layout layout
    cdef readonly object matrix, origin, index
    cdef readonly double cost
    cdef tuple buffers


cdef void convert(const Layout* rows, Py_ssize_t row, double* out) noexcept nogil
cdef double entry(const Layout* rows, Py_ssize_t row, Py_ssize_t column) noexcept nogil
cdef Entries read_sparse(const Layout* rows, Py_ssize_t row, double* spare) noexcept nogil


cdef inline Py_ssize_t stored(const Layout* rows, Py_ssize_t position) noexcept nogil:
    return rows.index[position] if rows.index else position


cdef inline Py_ssize_t spare_size(const Layout* rows) noexcept nogil:
    """The doubles that the functions below need in `spare`, rounded to whole cache lines."""
    return (2 * rows.longest + 15) // 8 * 8


cdef inline bint is_single(const Layout* rows) noexcept nogil:
    return rows.direct and rows.code == b"f"


cdef inline const void* raw(const Layout* rows, Py_ssize_t row, double* spare) noexcept nogil:
    """A dense row, not centred: float32 if `is_single`, else float64."""
    if rows.direct:
        return rows.data + row * rows.row_stride
    convert(rows, row, spare)
    return spare


cdef inline void prefetch(const Layout* rows, Py_ssize_t row) noexcept nogil:
    """Start loading the head of a row; the CPU follows on from there."""
    cdef Py_ssize_t line
    if rows.starts:
        sk_prefetch(rows.columns + rows.starts[row])
        for line in range(3):
            sk_prefetch(rows.data + 8 * rows.starts[row] + 64 * line)
    elif rows.index:
        for line in range(min(rows.d * rows.column_stride // 64 + 2, 16)):
            sk_prefetch(rows.data + row * rows.row_stride + 64 * line)


cdef inline Entries read(const Layout* rows, Py_ssize_t row, double* spare) noexcept nogil:
    if rows.starts:
        return read_sparse(rows, row, spare)
    sk_row_copy(raw(rows, row, spare), is_single(rows), rows.origin, rows.d, spare)
    return Entries(rows.d, spare, NULL)


cdef inline double row_dot(
    const Layout* rows, Py_ssize_t row, const double* w, double* spare
) noexcept nogil:
    if not rows.starts:
        return sk_row_dot(raw(rows, row, spare), is_single(rows), rows.origin, rows.d, w)
    cdef Entries x = read_sparse(rows, row, spare)
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(x.count):
        total += x.values[k] * w[x.columns[k]]
    return total


cdef inline void row_axpy(
    const Layout* rows, Py_ssize_t row, double a, double* w, double* spare
) noexcept nogil:
    if not rows.starts:
        sk_row_axpy(raw(rows, row, spare), is_single(rows), rows.origin, rows.d, a, w)
        return
    cdef Entries x = read_sparse(rows, row, spare)
    cdef Py_ssize_t k
    for k in range(x.count):
        w[x.columns[k]] += a * x.values[k]
