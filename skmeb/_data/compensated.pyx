"""Products with the centred rows, in twice float64's precision (Ogita, Rump and Oishi's Dot2).

A sum of n terms is wrong by one rounding of the result, and by n^2 eps^2 of the terms' sizes.
The origin is taken off the finished sums, so that centring adds no error either.
"""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from skmeb._data.rows cimport Entries, Layout, Rows, convert, spare_size, stored
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool


cdef extern from *:
    """typedef volatile double sk_stored;"""
    # A product that is stored as this is rounded there, so no compiler fuses it with a later sum.
    ctypedef double Stored "sk_stored"


cdef inline double upper_half(double x) noexcept nogil:
    """x rounded to 26 bits. What is left of x then has 26 at most, beside its sign."""
    cdef uint64_t bits, half_unit = 1 << 26
    memcpy(&bits, &x, sizeof(double))
    bits = (bits + half_unit) & ~(2 * half_unit - 1)
    memcpy(&x, &bits, sizeof(double))
    return x


cdef inline void add_product(double a, double b, double* high, double* low) noexcept nogil:
    # Products of halves are exact, and give what a * b rounded away (Dekker). The C library's
    # `fma` would be shorter, but MinGW's rounds twice, which makes a bound false.
    cdef Stored rounded = a * b
    cdef double product = rounded, a1 = upper_half(a), b1 = upper_half(b), a2 = a - a1, b2 = b - b1
    cdef double lost = (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2
    cdef double total = high[0] + product
    cdef double taken = total - high[0]
    low[0] += lost + ((high[0] - (total - taken)) + (product - taken))
    high[0] = total


cdef inline Entries read_stored(const Layout* rows, Py_ssize_t i, double* spare) noexcept nogil:
    cdef Py_ssize_t row = stored(rows, i), start
    if not rows.starts:
        convert(rows, row, spare)
        return Entries(rows.d, spare, NULL)
    start = rows.starts[row]
    return Entries(
        rows.starts[row + 1] - start, <const double*> rows.data + start, rows.columns + start
    )


def exact_products(Rows rows, w, double offset, ThreadPool pool):
    """rows @ w + offset."""
    cdef const Layout* layout = &rows.layout
    w, result = np.ascontiguousarray(w), np.empty(layout.n)
    spare_array = np.empty(spare_size(layout))
    cdef const double* weight = doubles(w)
    cdef double* out = doubles(result)
    cdef double* spare = doubles(spare_array)
    cdef double high, low, offset_low = 0
    cdef Entries x
    cdef Py_ssize_t i, k
    with nogil:
        for k in range(layout.d):
            if layout.origin[k]:
                add_product(-layout.origin[k], weight[k], &offset, &offset_low)
        for i in range(layout.n):
            x, high, low = read_stored(layout, i, spare), offset, offset_low
            for k in range(x.count):
                add_product(x.values[k], weight[x.columns[k] if x.columns else k], &high, &low)
            out[i] = high + low
            if i % 1024 == 1023:
                pool.poll()
    return result


def exact_combine(Rows rows, coef, ThreadPool pool, remainder=None):
    """(coef + remainder) @ rows, and then their sum. The remainder is at most an ulp of coef."""
    return exact_parts(rows, coef, pool, remainder).sum(axis=0)


def exact_parts(Rows rows, coef, ThreadPool pool, remainder=None):
    """`exact_combine` before its last rounding: a row of high parts, and a row of low ones."""
    cdef const Layout* layout = &rows.layout
    cdef Py_ssize_t d = layout.d, i, j, k
    sums, spare_array = np.zeros((2, d + 1)), np.empty(spare_size(layout))
    cdef const double* u = doubles(coef)
    cdef const double* extra = doubles(remainder)
    cdef double* high = doubles(sums)
    cdef double* low = high + d + 1
    cdef double* spare = doubles(spare_array)
    cdef double small
    cdef Entries x
    with nogil:
        for i in range(layout.n):
            if i % 1024 == 1023:
                pool.poll()
            if not u[i]:
                continue
            x, small = read_stored(layout, i, spare), extra[i] if extra else 0
            for k in range(x.count):
                j = x.columns[k] if x.columns else k
                add_product(u[i], x.values[k], high + j, low + j)
                low[j] += small * x.values[k]
            add_product(u[i], 1, high + d, low + d)
            low[d] += small
        for j in range(d):
            if layout.origin[j]:
                add_product(-layout.origin[j], high[d], high + j, low + j)
                low[j] -= layout.origin[j] * low[d]
    return sums
