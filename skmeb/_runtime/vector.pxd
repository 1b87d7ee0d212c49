cdef extern from "vector.h" nogil:
    double dot "sk_dot"(const double* x, const double* y, Py_ssize_t n)
    double sk_sum(const double* x, Py_ssize_t n)
    void sk_prefetch(const void* address)
    void axpy "sk_axpy"(double a, const double* x, double* y, Py_ssize_t n)
    void sk_row_copy(const void* row, bint single, const double* origin, Py_ssize_t n, double* out)
    double sk_row_dot(
        const void* row, bint single, const double* origin, Py_ssize_t n, const double* w
    )
    void sk_row_axpy(
        const void* row, bint single, const double* origin, Py_ssize_t n, double a, double* w
    )
    double sk_row_distance(
        const void* row, bint single, const double* origin, Py_ssize_t n, const double* point
    )
    double sk_row_moments(
        const void* row, bint single, const double* origin, Py_ssize_t n,
        double weight, double* sums, double* squares,
    )
