from libc.math cimport fabs
from libc.stdint cimport int32_t

from skmeb._runtime.memory cimport Scratch
from skmeb._data.rows cimport Entries, Layout
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport dot

ctypedef fused Real:
    float
    double


cdef extern from "tile.h" nogil:
    enum:
        SK_POWER, SK_TANH, SK_EXPANDED, SK_SQUARED, SK_ABSOLUTE, SK_GROUP

    ctypedef struct sk_sources:
        int form, degree
        double coef0
        Py_ssize_t width
        const void* values
        const Py_ssize_t* starts
        const int32_t* lines
        Py_ssize_t shared
        bint by_differences
        const void* norms
        const void* coef

    Py_ssize_t sk_panel_lanes(bint single)
    void sk_tile(
        bint single, const sk_sources* sources, Py_ssize_t first, Py_ssize_t stop,
        const void* panel, double* out, Py_ssize_t stride,
    )
    void sk_spread(
        const double* tile, Py_ssize_t count, const Py_ssize_t* starts, const Py_ssize_t* outputs,
        const double* coef, double* out,
    )
    void sk_both_ways(
        const double* tile, Py_ssize_t count, const double* coef, const double* weights,
        double* sums, double* mirrored,
    )
    void sk_pack(
        bint single, const void** rows, bint from_single, const double* origin, Py_ssize_t d,
        double scale, bint absolute, void* panel,
    )

cdef enum:
    MAX_LANES = 32
    # Sources summed in the tile's own precision before the sum moves to float64.
    RUN = 16 * SK_GROUP
    # Panels in a part that keeps sums for the sources: enough to hide adding those up.
    MIRRORED_PANELS = 8
    # A row is asked for this many rows before it is read.
    AHEAD = 5
    # A row of up to this many entries ends before a vector loop has repaid its call.
    SHORT_ROW = 24


cdef struct Panels:  # Memory in which a view's rows stay packed.
    char* data
    bint packed


cdef struct Batch:  # Prepared sources, and what to do with them.
    sk_sources sources
    Py_ssize_t count
    bint single
    double scale  # of a row as it is packed
    const int32_t* line_of  # each column's panel line plus one, if only some columns have one
    const int32_t* place_of  # each large column's place among them plus one, if there are any
    double cost  # cycles for one kernel value
    const Layout* targets
    Py_ssize_t lanes, panel_bytes, panels_in_part
    char* panels  # every target's panel, if they are kept
    bint packed
    char* workspace
    Py_ssize_t workspace_bytes
    void* task  # a PanelTask
    bint triangle  # the sources are the targets, and only the lower triangle is wanted
    double* out
    double out_scale
    Py_ssize_t out_stride
    const Py_ssize_t* coef_starts  # with the two below, CSR coefficients: a source to a row
    const Py_ssize_t* coef_outputs
    const double* coef_values
    const double* weights  # of the targets, where the sources get their sums too
    double* mirrored  # those sums, for each part


ctypedef void (*PanelTask)(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil

cdef void sum_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil
cdef void spread_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil
cdef void store_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil
cdef int sweep(
    Batch* batch, const Layout* targets, Panels* kept, PanelTask task, Scratch* workspace,
    ThreadPool pool,
) except -1 nogil


cdef inline double norm_of(const Batch* batch, Entries x, double scale) noexcept nogil:
    """Without the large columns."""
    cdef bint absolute = batch.sources.form == SK_ABSOLUTE
    cdef double total = 0
    cdef Py_ssize_t k
    if not (absolute or batch.place_of):
        if x.count > SHORT_ROW:
            return dot(x.values, x.values, x.count) * scale * scale
        for k in range(x.count):
            total += x.values[k] * x.values[k]
        return total * scale * scale
    for k in range(x.count):
        if not (batch.place_of and batch.place_of[x.columns[k] if x.columns else k]):
            total += fabs(x.values[k]) if absolute else x.values[k] * x.values[k]
    return total * scale * (1 if absolute else scale)


cdef inline void put(void* array, bint single, Py_ssize_t k, double value) noexcept nogil:
    if single:
        (<float*> array)[k] = <float> value
    else:
        (<double*> array)[k] = value


cdef inline void scatter(
    Entries x, double scale, const int32_t* line_of, Real* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t k, line
    if not x.columns and not line_of:
        for k in range(x.count):
            out[k * stride] = <Real> (x.values[k] * scale)
        return
    for k in range(x.count):
        line = x.columns[k] if x.columns else k
        if line_of:
            line = line_of[line] - 1
        if line >= 0:
            out[line * stride] = <Real> (x.values[k] * scale)


cdef inline Py_ssize_t whole_groups(Py_ssize_t count) noexcept nogil:
    return (count + SK_GROUP - 1) // SK_GROUP * SK_GROUP
