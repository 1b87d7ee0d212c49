"""A view of some rows of a matrix, minus an origin, in whatever form the matrix is stored.

Rows are converted and centred one at a time as they are read, so a memory map or an array of
bytes is never copied. Centre before squaring: at an offset of 1e8, ||x||^2 has no digits left
for a radius of 1.
"""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport NAN, ldexp
from libc.string cimport memset

from skmeb._runtime.memory cimport address, doubles, positions


ctypedef unsigned char uchar
ctypedef unsigned short ushort
ctypedef unsigned int uint
ctypedef unsigned long ulong
ctypedef unsigned long long ulonglong
ctypedef long long longlong
ctypedef signed char schar

ctypedef fused Number:
    schar
    uchar
    short
    ushort
    int
    uint
    long
    ulong
    longlong
    ulonglong
    float
    double

# NumPy's characters for the dtypes that are read in place.
READABLE = "?bBhHiIlLqQefd"


cdef inline void widen(
    const Number* first, Py_ssize_t stride, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    if stride == sizeof(Number):
        for k in range(count):
            out[k] = first[k]
    else:
        for k in range(count):
            out[k] = (<const Number*> (<const char*> first + k * stride))[0]


cdef inline double from_half(int bits) noexcept nogil:
    cdef int exponent = bits >> 10 & 31, fraction = bits & 1023
    if exponent == 31:
        return NAN
    cdef double size = ldexp(fraction + 1024, exponent - 25) if exponent else ldexp(fraction, -24)
    return -size if bits >> 15 else size


cdef void read_as_doubles(
    char code, const char* at, Py_ssize_t stride, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    if code == b"d":
        widen(<const double*> at, stride, count, out)
    elif code == b"f":
        widen(<const float*> at, stride, count, out)
    elif code == b"?":  # Any byte but 0 is true. Pillow's 1-bit images use 255.
        for k in range(count):
            out[k] = at[k * stride] != 0
    elif code == b"B":
        widen(<const uchar*> at, stride, count, out)
    elif code == b"b":
        widen(<const schar*> at, stride, count, out)
    elif code == b"h":
        widen(<const short*> at, stride, count, out)
    elif code == b"i":
        widen(<const int*> at, stride, count, out)
    elif code == b"I":
        widen(<const uint*> at, stride, count, out)
    elif code == b"l":
        widen(<const long*> at, stride, count, out)
    elif code == b"L":
        widen(<const ulong*> at, stride, count, out)
    elif code == b"q":
        widen(<const longlong*> at, stride, count, out)
    elif code == b"Q":
        widen(<const ulonglong*> at, stride, count, out)
    else:
        widen(<const ushort*> at, stride, count, out)
        if code == b"e":
            for k in range(count):
                out[k] = from_half(<int> out[k])


cdef void convert(const Layout* rows, Py_ssize_t row, double* out) noexcept nogil:
    read_as_doubles(rows.code, rows.data + row * rows.row_stride, rows.column_stride, rows.d, out)


cdef double entry(const Layout* rows, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """One stored value of a dense matrix."""
    cdef const char* at = rows.data + row * rows.row_stride + column * rows.column_stride
    cdef double value
    read_as_doubles(rows.code, at, 0, 1, &value)
    return value


cdef Entries read_sparse(const Layout* rows, Py_ssize_t row, double* spare) noexcept nogil:
    cdef Py_ssize_t count = rows.starts[row + 1] - rows.starts[row], i = 0, j = 0, k = 0
    cdef const double* values = <const double*> rows.data + rows.starts[row]
    cdef const int32_t* columns = rows.columns + rows.starts[row]
    if not rows.n_shifted:
        return Entries(count, values, columns)
    cdef int32_t* merged = <int32_t*> (spare + rows.longest)
    while i < count or j < rows.n_shifted:
        if j == rows.n_shifted or (i < count and columns[i] <= rows.shifted[j]):
            j += j < rows.n_shifted and columns[i] == rows.shifted[j]
            merged[k] = columns[i]
            spare[k] = values[i] - rows.origin[columns[i]]
            i += 1
        else:
            merged[k] = rows.shifted[j]
            spare[k] = -rows.origin[merged[k]]
            j += 1
        k += 1
    return Entries(k, spare, merged)


cdef class Rows:
    """`matrix` is an aligned array of a READABLE dtype, or canonical CSR of float64."""

    def __init__(self, matrix, origin=None):
        cdef Py_buffer view
        cdef Layout* rows = &self.layout
        rows.n, rows.d = matrix.shape
        self.matrix = matrix
        self.origin = np.zeros(rows.d) if origin is None else origin
        rows.origin = doubles(self.origin)
        if isinstance(matrix, np.ndarray):
            PyObject_GetBuffer(matrix, &view, PyBUF_STRIDES)
            rows.data = <const char*> view.buf
            rows.row_stride, rows.column_stride = view.strides[0], view.strides[1]
            rows.code = ord(matrix.dtype.char)
            rows.direct = rows.code in b"fd" and rows.column_stride == view.itemsize
            PyBuffer_Release(&view)
            rows.longest = rows.d
            self.cost = 20 + rows.d / 2.0
            return
        self.buffers = starts, columns, values, shifted = (
            np.ascontiguousarray(matrix.indptr, dtype=np.int64),
            np.ascontiguousarray(matrix.indices, dtype=np.int32),
            np.ascontiguousarray(matrix.data, dtype=np.float64),
            (np.empty(0) if origin is None else np.flatnonzero(origin)).astype(np.int32),
        )
        rows.starts = <const int64_t*> address(starts, 8)
        rows.columns = <const int32_t*> address(columns, 4)
        rows.data = <const char*> doubles(values)
        rows.shifted = <const int32_t*> address(shifted, 4)
        rows.n_shifted = len(shifted)
        rows.longest = min(rows.d, np.diff(starts).max(initial=0) + rows.n_shifted)
        self.cost = 20 + 3 * (len(values) / max(rows.n, 1.0) + rows.n_shifted)

    def __len__(self):
        return self.layout.n

    @property
    def n_features(self):
        return self.layout.d

    @property
    def sparse(self):
        return self.layout.starts != NULL

    def take(self, at):
        """A view of the rows at these positions."""
        return self.of_stored(self.locate(at))

    def of_stored(self, ids):
        """A view of these rows of the whole matrix."""
        cdef Rows view = Rows.__new__(Rows)
        view.layout, view.cost, view.buffers = self.layout, self.cost, self.buffers
        view.matrix, view.origin = self.matrix, self.origin
        view.index = ids
        view.layout.index = positions(view.index)
        view.layout.n = len(ids)
        return view

    def locate(self, at):
        """The stored row at each of these positions."""
        return np.ascontiguousarray(at, dtype=np.intp) if self.index is None else self.index[at]

    def gather(self):
        """A float64 copy of the rows as they are stored: not centred, and sparse if they are."""
        if self.index is None:
            return self.matrix.astype(np.float64)
        taken = self.matrix[self.index]
        return taken if self.sparse else np.asarray(taken, dtype=np.float64, order="C")

    def centred(self, scales=None):
        """A dense float64 copy of the centred rows, each times its scale if any is given."""
        cdef const Layout* rows = &self.layout
        result = np.empty((rows.n, rows.d))
        spare_array = np.empty(spare_size(rows))
        cdef double* out = doubles(result)
        cdef double* spare = doubles(spare_array)
        cdef const double* scale = doubles(scales)
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.n):
                memset(out + i * rows.d, 0, rows.d * sizeof(double))
                row_axpy(rows, stored(rows, i), scale[i] if scale else 1, out + i * rows.d, spare)
        return result
