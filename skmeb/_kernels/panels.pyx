"""Pass a batch of sources over the targets, one panel at a time.

A panel holds a few targets side by side, as the loops of tile.h read them.
"""

from libc.string cimport memcpy, memset

from skmeb._runtime.memory cimport reserve
from skmeb._data.rows cimport is_single, prefetch, raw, read, spare_size, stored

# Cycles in a part: long enough to hide the handover, short enough to balance and to poll.
cdef double PART_WORK = 4e4


cdef void pack(
    const Batch* batch, Py_ssize_t first, void* panel, double scale, double* spare
) noexcept nogil:
    """Write the targets from `first` on into a panel's lanes. A scale of 0 erases them."""
    cdef const Layout* rows = batch.targets
    cdef Py_ssize_t lane, lanes = batch.lanes
    cdef Entries x
    for lane in range(min(lanes, rows.n - first)):
        if first + lane + AHEAD < rows.n:
            prefetch(rows, stored(rows, first + lane + AHEAD))
        x = read(rows, stored(rows, first + lane), spare)
        put(panel, batch.single, lane, norm_of(batch, x, scale))
        if batch.single:
            scatter(x, scale, batch.line_of, <float*> panel + lanes + lane, lanes)
        else:
            scatter(x, scale, batch.line_of, <double*> panel + lanes + lane, lanes)


cdef inline bint is_plain(const Batch* batch) noexcept nogil:
    """Is a panel just the transpose of some dense rows?"""
    return not (batch.targets.starts or batch.line_of or batch.place_of)


cdef inline Py_ssize_t pack_spare(const Batch* batch) noexcept nogil:
    """The doubles that packing needs."""
    cdef bint converted = is_plain(batch) and not batch.targets.direct
    return spare_size(batch.targets) + (batch.lanes * batch.targets.d if converted else 0)


cdef void pack_plain(
    const Batch* batch, Py_ssize_t first, void* panel, double* spare
) noexcept nogil:
    """The lanes beyond the last target repeat it."""
    cdef const Layout* rows = batch.targets
    cdef const void* starts[MAX_LANES]
    cdef Py_ssize_t lane, lanes = batch.lanes
    for lane in range(lanes):
        if first + lane >= rows.n:
            starts[lane] = starts[lane - 1]
            continue
        starts[lane] = raw(rows, stored(rows, first + lane), spare + lane * rows.d)
    sk_pack(
        batch.single, starts, is_single(rows), rows.origin, rows.d, batch.scale,
        batch.sources.form == SK_ABSOLUTE, panel,
    )
    for lane in range(first + lanes, min(first + 2 * lanes, rows.n)):
        prefetch(rows, stored(rows, lane))


cdef void visit_panels(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef const Batch* batch = <Batch*> job
    cdef char* panel = batch.workspace + worker * batch.workspace_bytes
    cdef double* spare = <double*> (panel + batch.panel_bytes)
    cdef Py_ssize_t n = batch.targets.n, p = part * batch.panels_in_part, first
    cdef bint blank = False
    while p < (part + 1) * batch.panels_in_part and p * batch.lanes < n:
        first = p * batch.lanes
        if batch.panels:
            panel = batch.panels + p * batch.panel_bytes
        if not batch.packed and is_plain(batch):
            pack_plain(batch, first, panel, spare)
        elif not batch.packed:
            if not blank and (batch.targets.starts or first + batch.lanes > n):
                memset(panel, 0, batch.panel_bytes)
            pack(batch, first, panel, batch.scale, spare)
        (<PanelTask> batch.task)(batch, panel, first, min(batch.lanes, n - first))
        blank = batch.line_of and batch.targets.starts
        if blank:  # Far cheaper than clearing a wide panel.
            pack(batch, first, panel, 0, spare)
        p += 1


cdef inline Py_ssize_t take_run(
    const Batch* batch, Py_ssize_t start, const void* panel, double* out, Py_ssize_t stride
) noexcept nogil:
    """Pass up to RUN sources from `start` over a panel, and return where they stop."""
    cdef Py_ssize_t stop = min(start + RUN, batch.count)
    sk_tile(batch.single, &batch.sources, start, whole_groups(stop), panel, out, stride)
    return stop


cdef void sum_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef double sums[MAX_LANES]
    cdef Py_ssize_t start = 0
    memset(sums, 0, sizeof(sums))
    while start < batch.count:
        start = take_run(batch, start, panel, sums, 0)
    for start in range(count):
        batch.out[first + start] += batch.out_scale * sums[start]


cdef void store_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef double tile[RUN * MAX_LANES]
    cdef double* out = batch.out + first
    cdef Py_ssize_t start = first // SK_GROUP * SK_GROUP if batch.triangle else 0, stop, j
    if count == batch.lanes:
        stop = batch.count // SK_GROUP * SK_GROUP
        sk_tile(
            batch.single, &batch.sources, start, stop, panel, out + start * batch.out_stride,
            batch.out_stride,
        )
        start = stop
    while start < batch.count:
        stop = take_run(batch, start, panel, tile, MAX_LANES)
        for j in range(start, stop):
            memcpy(out + j * batch.out_stride, &tile[(j - start) * MAX_LANES], count * 8)
        start = stop


cdef void spread_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    """Add into out[panel, output, lane], whose last panel is padded."""
    cdef double tile[RUN * MAX_LANES]
    cdef double* out = batch.out + first * batch.out_stride
    cdef Py_ssize_t start = 0, stop, lanes = batch.lanes
    while start < batch.count:
        stop = take_run(batch, start, panel, tile, lanes)
        sk_spread(
            tile, stop - start, batch.coef_starts + start, batch.coef_outputs, batch.coef_values,
            out,
        )
        start = stop


cdef int sweep(
    Batch* batch, const Layout* targets, Panels* kept, PanelTask task, Scratch* workspace,
    ThreadPool pool,
) except -1 nogil:
    """Run the task on every panel of the targets."""
    cdef Py_ssize_t panels = (targets.n + batch.lanes - 1) // batch.lanes
    cdef double panel_work = batch.cost * batch.lanes * (batch.count + SK_GROUP)
    batch.targets, batch.task, batch.panels, batch.packed = targets, <void*> task, NULL, False
    if kept:
        batch.panels, batch.packed, kept.packed = kept.data, kept.packed, True
    batch.panel_bytes = (batch.sources.width + 1) * batch.lanes * (4 if batch.single else 8)
    batch.workspace_bytes = (batch.panel_bytes + pack_spare(batch) * 8 + 127) // 64 * 64
    batch.workspace = <char*> reserve(workspace, batch.workspace_bytes * pool.slots)
    batch.panels_in_part = <Py_ssize_t> (PART_WORK / panel_work) + (8 if batch.line_of else 1)
    if batch.mirrored:
        batch.panels_in_part = MIRRORED_PANELS
    return pool.run(
        visit_panels, batch, (panels + batch.panels_in_part - 1) // batch.panels_in_part,
        panels * panel_work,
    )
