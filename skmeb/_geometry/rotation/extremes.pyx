"""The farthest of a set of points in any direction, without their convex hull.

A direction is a point on a face of the cube. Each face is the root of a quadtree of cones, and
each cone lists the points that may be farthest within it. A cone is built only when queries keep
asking for it, so the cost follows the search and can be cut short with it. Flat sets, coplanar
faces and duplicates need no care. Rounding may lose a point that wins by a few ulps.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t
from libc.stdlib cimport free, realloc

from skmeb._runtime.memory cimport address, doubles, positions


cdef extern from *:
    bint unlikely(bint condition) noexcept nogil  # Cython defines it for every compiler.

cdef enum:
    BITS = 28  # of a direction's coordinates on its face
    SHORT_LIST = 6  # Scanning this many points costs no more than one more level.
    PATIENCE = 2  # Building a cone costs a few scans of its parent, so this many go first,
    SURE_BITS = 3  # except in the widest cones, to which every search returns.
    CACHED_POINTS = 20_000  # More points than this are stored with their neighbours.
    # The lists hold at most this many entries for each point, beside a fixed allowance.
    ENTRIES_PER_POINT = 24
    SPARE_ENTRIES = 4_000_000
    MOST_CONES = 2_000_000


cdef inline int32_t scan(
    const double* points, const int32_t* listed, Py_ssize_t count, const double* direction
) noexcept nogil:
    cdef double a = direction[0], b = direction[1], c = direction[2], best = -INFINITY, height
    cdef int32_t winner = listed[0]
    cdef const double* x
    cdef Py_ssize_t i
    for i in range(count):
        x = points + 3 * <Py_ssize_t> listed[i]
        height = a * x[0] + b * x[1] + c * x[2]
        if count <= SHORT_LIST:  # Only in a long list can the branch be predicted.
            winner = listed[i] if height > best else winner
            best = height if height > best else best
        elif unlikely(height > best):
            winner, best = listed[i], height
    return winner


cdef inline Py_ssize_t sift(
    const double* points,
    const int32_t* listed,
    Py_ssize_t count,
    int32_t rival,
    const double* middle,
    const double* widths,
    int32_t* out,
) noexcept nogil:
    """Keep the rival, and the points that beat it in some direction of middle +- widths."""
    cdef const double* x = points + 3 * <Py_ssize_t> rival
    cdef double p0 = x[0], p1 = x[1], p2 = x[2], a, b, c
    cdef Py_ssize_t i, kept = 0
    cdef int32_t point
    for i in range(count):
        point = listed[i]
        x = points + 3 * <Py_ssize_t> point
        a, b, c = x[0] - p0, x[1] - p1, x[2] - p2
        out[kept] = point
        kept += (
            a * middle[0] + b * middle[1] + c * middle[2]
            + (fabs(a) * widths[0] + fabs(b) * widths[1] + fabs(c) * widths[2])
        ) > 0
    out[kept] = rival
    return kept + 1


cdef inline bint grow(void** block, Py_ssize_t* room, Py_ssize_t need, size_t size) noexcept nogil:
    if need <= room[0]:
        return True
    cdef void* larger = realloc(block[0], 2 * need * size)
    if larger:
        block[0], room[0] = larger, 2 * need
    return larger != NULL


cdef inline int locate(const double* direction, bint planar, int* s, int* t) noexcept nogil:
    """The cube's face, as twice its axis plus 1 if it is the lower one, and the place on it."""
    cdef int axis = fabs(direction[1]) > fabs(direction[0]), last = (1 << BITS) - 1
    axis = 2 if fabs(direction[2]) > fabs(direction[axis]) else axis
    cdef int across = 1 - axis if planar else (axis + 1) % 3
    cdef double ticks = 1 << (BITS - 1), scale = ticks / fabs(direction[axis])
    cdef double a = direction[across] * scale + ticks
    cdef double b = direction[3 - axis - across] * scale + ticks
    # The tests also keep out NaN, which the direction 0 gives.
    s[0] = (<int> a if a < last else last) if a > 0 else 0
    t[0] = (<int> b if b < last else last) if b > 0 else 0
    return 2 * axis + (direction[axis] < 0)


cdef by_direction(points, bint planar):
    """The points after a counting sort into 6 x 4,096 cones, so that a list's lie together."""
    cdef Py_ssize_t n = len(points), i, to
    keys, starts, result = np.empty(n, np.int32), np.zeros(6 * 4096 + 1, np.intp), np.empty((n, 3))
    cdef int32_t* key = <int32_t*> address(keys, 4)
    cdef Py_ssize_t* start = positions(starts)
    cdef const double* x = doubles(points)
    cdef double* out = doubles(result)
    cdef int s = 0, t = 0
    with nogil:
        for i in range(n):
            key[i] = 4096 * locate(x + 3 * i, planar, &s, &t)
            key[i] += s >> BITS - 12 if planar else 64 * (s >> BITS - 6) + (t >> BITS - 6)
            start[key[i] + 1] += 1
        for i in range(6 * 4096):
            start[i + 1] += start[i]
        for i in range(n):
            to = 3 * start[key[i]]
            out[to], out[to + 1], out[to + 2] = x[3 * i], x[3 * i + 1], x[3 * i + 2]
            start[key[i]] += 1
    return result


cdef class ExtremePoints:
    """`points` has three columns. If `planar`, the last is zero, in the queries too."""

    def __init__(self, points, bint planar, bint keep_order=False):
        cdef Py_ssize_t n = len(points), i
        self.array = points if keep_order or n <= CACHED_POINTS else by_direction(points, planar)
        self.points, self.planar = doubles(self.array), planar
        self.most_listed = ENTRIES_PER_POINT * n + SPARE_ENTRIES
        if n >= 2**31 or not (
            grow(<void**> &self.lists, &self.list_room, n, sizeof(int32_t))
            and grow(<void**> &self.cones, &self.cone_room, 6, sizeof(Cone))
        ):
            raise MemoryError(f"Cannot index {n} rows on the convex hull. Use fewer rows.")
        for i in range(n):
            self.lists[i] = i
        for i in range(6):
            self.cones[i] = Cone(0, n, [0, 0, 0, 0])
        self.n_listed, self.n_cones = n, 6

    def __dealloc__(self):
        free(self.cones)
        free(self.lists)

    cdef const double* farthest(self, const double* direction) noexcept nogil:
        cdef int s = 0, t = 0, shift = BITS, part
        cdef int face = locate(direction, self.planar, &s, &t)
        cdef int32_t at = face, child
        cdef double half
        while self.cones[at].count > SHORT_LIST and shift:
            if self.planar:
                shift -= 2
                part = s >> shift & 3
            else:
                shift -= 1
                part = (s >> shift & 1) + 2 * (t >> shift & 1)
            child = self.cones[at].children[part]
            if child <= 0:
                if child > -PATIENCE and shift < BITS - SURE_BITS:
                    self.cones[at].children[part] -= 1
                    break
                half = (1 << shift) / <double> (1 << BITS)
                child = self.narrow(
                    at,
                    face // 2,
                    -1 if face % 2 else 1,
                    (2 * (s >> shift) + 1) * half - 1,
                    (2 * (t >> shift) + 1) * half - 1,
                    half,
                )
                if not child:
                    break
                self.cones[at].children[part] = child
            at = child
        return self.points + 3 * <Py_ssize_t> scan(
            self.points, self.lists + self.cones[at].start, self.cones[at].count, direction
        )

    cdef int32_t narrow(
        self, int32_t parent, int axis, double sign, double s, double t, double half
    ) noexcept nogil:
        """Build the cone of (s, t) +- half. Returns 0 if there is no room: that only costs time."""
        cdef Py_ssize_t start = self.cones[parent].start, before = self.cones[parent].count
        if self.n_listed + before > self.most_listed or self.n_cones >= MOST_CONES or not (
            grow(<void**> &self.lists, &self.list_room, self.n_listed + before, sizeof(int32_t))
            and grow(<void**> &self.cones, &self.cone_room, self.n_cones + 1, sizeof(Cone))
        ):
            return 0
        cdef int across = 1 - axis if self.planar else (axis + 1) % 3, up = 3 - axis - across, k
        cdef double[3] middle, widths, probe
        middle[axis], middle[across], middle[up] = sign, s, 0 if self.planar else t
        widths[axis], widths[across], widths[up] = 0, half, 0 if self.planar else half
        cdef int32_t* out = self.lists + self.n_listed
        cdef int32_t rival = scan(self.points, self.lists + start, before, middle)
        cdef Py_ssize_t count = sift(
            self.points, self.lists + start, before, rival, middle, widths, out
        )
        # The winners at the corners rule out most of what the winner in the middle has left.
        for k in range(2 if self.planar else 4):
            probe[axis] = sign
            probe[across] = middle[across] + (half if k & 1 else -half)
            probe[up] = middle[up] + (widths[up] if k & 2 else -widths[up])
            rival = scan(self.points, out, count, probe)
            count = sift(self.points, out, count, rival, middle, widths, out)
        if count < before:
            start = self.n_listed
            self.n_listed += count
        self.cones[self.n_cones] = Cone(start, count, [0, 0, 0, 0])
        self.n_cones += 1
        return self.n_cones - 1
