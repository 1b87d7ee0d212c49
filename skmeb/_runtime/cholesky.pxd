cdef extern from "cholesky.h" nogil:
    enum:
        PANEL "SK_PANEL"

    ctypedef Py_ssize_t Size "ptrdiff_t"
    Size sk_panel_start(Size J)
    void sk_put_rows(
        bint single, void* R, Size J, Size first, Size count, const double* values, Size stride,
        double scale,
    )
    void sk_update_tile(bint single, void* R, Size I, Size J, Size start, Size stop)
    bint sk_finish_tile(bint single, void* R, Size I, Size J)
    void sk_forward_update(bint single, const void* R, Size J, Size start, Size stop, void* x)
    void sk_forward_finish(bint single, const void* R, Size J, void* x)
    void sk_backward_update(
        bint single, const void* R, Size first, Size last, Size start, Size stop, void* x
    )
    void sk_backward_finish(bint single, const void* R, Size J, void* x)
