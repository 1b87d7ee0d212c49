"""Products whose sources are among their targets, where one kernel value serves two rows.

The float64 check of a fit, support against support, is such a product.
"""

from libc.string cimport memset

from skmeb._runtime.memory cimport Scratch, release, reserve
from skmeb._data.rows cimport stored
from skmeb._kernels.panels cimport (
    MAX_LANES,
    MIRRORED_PANELS,
    RUN,
    Batch,
    Panels,
    sk_both_ways,
    sk_tile,
    sum_panel,
    sweep,
)

cdef enum:
    # Sources in a batch. Their own square is evaluated in full, and their sums stay in the
    # first-level cache.
    BATCH = 2 * RUN
    # With fewer sources than this, too little is saved.
    LEAST_SOURCES = 2 * BATCH


cdef void mirror_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef double tile[RUN * MAX_LANES]
    cdef double sums[MAX_LANES]
    cdef double weights[MAX_LANES]
    cdef Py_ssize_t k, run, lanes = batch.lanes, half = batch.lanes // 2
    cdef double* mirrored = batch.mirrored + first // (lanes * MIRRORED_PANELS) * BATCH * half
    if first % (lanes * MIRRORED_PANELS) == 0:
        memset(mirrored, 0, BATCH * half * sizeof(double))
    for k in range(lanes):
        sums[k], weights[k] = 0, batch.weights[first + k] if k < count else 0
    for run in range(BATCH // RUN):
        sk_tile(False, &batch.sources, run * RUN, (run + 1) * RUN, panel, tile, lanes)
        sk_both_ways(
            tile, RUN, <const double*> batch.sources.coef + run * RUN, weights, sums,
            mirrored + run * RUN * half,
        )
    for k in range(count):
        batch.out[first + k] += sums[k]


cdef int add_square(
    Tiler tiler, const Layout* rows, const double* coef, double* out, char* panels, double* mirrored
) except -1 nogil:
    """out += K(rows, rows) @ coef, where coef is padded with zeros to a whole batch.

    The mirrored sums are kept part by part, so that they round alike on any number of threads.
    """
    cdef Layout part = rows[0]
    cdef Py_ssize_t half = tiler.batch.lanes // 2, span = tiler.batch.lanes * MIRRORED_PANELS
    cdef Py_ssize_t start = 0, stop, j, k, row_bytes = (rows.d + 1) * sizeof(double)
    cdef Panels kept
    cdef Batch batch
    while start < rows.n:
        stop = min(start + BATCH, rows.n)
        tiler.prepare(rows, rows.index + start, stop - start)
        batch = tiler.batch
        batch.sources.coef, batch.out, batch.out_scale = coef + start, out + start, 1
        part.index, part.n = rows.index + start, stop - start
        kept = Panels(panels + start * row_bytes, start > 0)
        sweep(&batch, &part, &kept if panels else NULL, sum_panel, &tiler.workspace, tiler.pool)
        if stop == rows.n:
            break
        batch.out, batch.weights, batch.mirrored = out + stop, coef + stop, mirrored
        part.index, part.n = rows.index + stop, rows.n - stop
        kept = Panels(panels + stop * row_bytes, start > 0)
        sweep(&batch, &part, &kept if panels else NULL, mirror_panel, &tiler.workspace, tiler.pool)
        for k in range(1, (part.n + span - 1) // span):
            for j in range(BATCH * half):
                mirrored[j] += mirrored[k * BATCH * half + j]
        for j in range(BATCH * half):
            out[start + j // half] += mirrored[j]
        start = stop
    return 0


cdef bint add_symmetric(
    Tiler tiler, const Layout* targets, const Py_ssize_t* ids, const double* coef,
    Py_ssize_t count, double* out, double room,
) except -1 nogil:
    """As `Tiler.add`, with up to `room` bytes of panels. False, with nothing done, unless it is in
    float64 and the sources are many of the targets, in the same order.
    """
    cdef Py_ssize_t i, n = targets.n, found = 0
    if tiler.single or count < LEAST_SOURCES or 8 * count < n:
        return False
    for i in range(n):
        found += found < count and stored(targets, i) == ids[found]
    if found < count:
        return False
    cdef Layout sources = targets[0], others = targets[0]
    sources.index, sources.n, others.n = ids, count, n - count
    cdef size_t panel_bytes = tiler.panel_memory(&sources)
    if panel_bytes > room:
        panel_bytes = 0
    cdef Py_ssize_t mirrored_size = (count // (2 * MIRRORED_PANELS) + MAX_LANES) * BATCH
    cdef Scratch vectors = Scratch(NULL, 0), panels = Scratch(NULL, 0)
    cdef double* sums  # the sources', then the other targets'
    cdef double* padded
    cdef Py_ssize_t* other_ids
    try:
        sums = <double*> reserve(&vectors, (2 * n + BATCH + mirrored_size) * sizeof(double))
        memset(sums, 0, (n + count + BATCH) * sizeof(double))
        padded, other_ids, found = sums + n, <Py_ssize_t*> (sums + n + count + BATCH), 0
        for i in range(n):
            if found < count and stored(targets, i) == ids[found]:
                padded[found] = coef[found]
                found += 1
            else:
                other_ids[i - found] = stored(targets, i)
        others.index = other_ids
        if others.n:
            tiler.add(&others, NULL, ids, coef, count, sums + count)
        add_square(
            tiler, &sources, padded, sums,
            <char*> reserve(&panels, panel_bytes) if panel_bytes else NULL, sums + 2 * n + BATCH,
        )
        found = 0
        for i in range(n):
            if found < count and stored(targets, i) == ids[found]:
                out[i] += sums[found]
                found += 1
            else:
                out[i] += sums[count + i - found]
    finally:
        release(&vectors)
        release(&panels)
    return True
