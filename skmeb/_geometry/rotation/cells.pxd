# Cells of rotations, and the bound that a cut proves on one.
#
# A rotation is a quaternion of any length, scaled so that its largest entry, at `chart`, is 1. A
# cell is a box of the other three entries. Axis k is entry chart ^ (k + 1), so that in charts 0
# and 3 the last axis alone turns the plane. Halving a box is exact, so the cells leave no gaps.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs


cdef struct Cell:
    double lower  # no rotation in the cell has a smaller scale
    double centre[3]
    float half[3]
    signed char chart
    # Halvings until every face is priced again, and since they last were.
    unsigned char wait, waited
    int basis[4]  # of the linear programme at the centre, from which the halves start


cdef struct Cut:  # At every rotation R, scale >= (<R, matrix> - rounding) / mass.
    double matrix[3][3]  # the sum of weight * outer(point, face)
    double lever  # the sum of weight * |point| * |face|, to which rounding is proportional
    double mass


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void quaternion(const Cell* cell, double* q) noexcept nogil:
    cdef int k
    q[cell.chart] = 1
    for k in range(3):
        q[cell.chart ^ (k + 1)] = cell.centre[k]


cdef inline void centre_on(Cell* cell, const double* q) noexcept nogil:
    cdef int k
    cell.chart = 0
    for k in range(1, 4):
        if fabs(q[k]) > fabs(q[cell.chart]):
            cell.chart = k
    for k in range(3):
        cell.centre[k] = q[cell.chart ^ (k + 1)] / q[cell.chart]


cdef inline void rotation_matrix(const double* q, double* R) noexcept nogil:
    cdef double w = q[0], x = q[1], y = q[2], z = q[3], s = 2 / (w * w + x * x + y * y + z * z)
    R[0], R[1], R[2] = 1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)
    R[3], R[4], R[5] = s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)
    R[6], R[7], R[8] = s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)


cdef inline void angular_velocity(const double* q, int entry, double* out) noexcept nogil:
    """Of the rotation, as this entry of q grows: 2 vec(e conj(q)) / |q|^2."""
    cdef double[4] e = [0, 0, 0, 0]
    cdef int k
    e[entry] = 2 / (q[0] * q[0] + dot(q + 1, q + 1))
    cross(q + 1, &e[1], out)
    for k in range(3):
        out[k] += q[0] * e[k + 1] - e[0] * q[k + 1]


cdef inline double cell_bound(const Cell* cell, const Cut* cut) noexcept nogil:
    """A lower bound on the cut over the whole cell, with its rounding error taken off.

    The cut is q K q / q q. It is at least L on the box if q (K - L) q is not negative there. Where
    that form is convex along an axis, it lies at most (K[k, k] - L) half^2 below its chord. What
    is left is concave along each axis, and so least at a corner.
    """
    cdef const double* M = &cut.matrix[0][0]
    cdef double[4][4] K
    K[0][0], K[1][1] = M[0] + M[4] + M[8], M[0] - M[4] - M[8]
    K[2][2], K[3][3] = M[4] - M[0] - M[8], M[8] - M[0] - M[4]
    K[0][1] = K[1][0] = M[7] - M[5]
    K[0][2] = K[2][0] = M[2] - M[6]
    K[0][3] = K[3][0] = M[3] - M[1]
    K[1][2] = K[2][1] = M[1] + M[3]
    K[1][3] = K[3][1] = M[2] + M[6]
    K[2][3] = K[3][2] = M[5] + M[7]
    cdef int o = cell.chart, a = o ^ 1, b = o ^ 2, c = o ^ 3, k
    cdef double x, y, z, form, length, least = INFINITY, longest = 0, sag = 0
    for k in range(8):
        x = cell.centre[0] + (cell.half[0] if k & 1 else -cell.half[0])
        y = cell.centre[1] + (cell.half[1] if k & 2 else -cell.half[1])
        z = cell.centre[2] + (cell.half[2] if k & 4 else -cell.half[2])
        form = (
            K[o][o]
            + x * (K[a][a] * x + 2 * (K[o][a] + K[a][b] * y))
            + y * (K[b][b] * y + 2 * (K[o][b] + K[b][c] * z))
            + z * (K[c][c] * z + 2 * (K[o][c] + K[a][c] * x))
        )
        length = 1 + x * x + y * y + z * z
        least, longest = min(least, form / length), max(longest, length)
    # With L = least, the form is at least -sag on the box, where q q is at least `length`.
    length = 1
    for k in range(3):
        x = cell.half[k]
        sag += max(K[o ^ (k + 1)][o ^ (k + 1)] - least, 0.0) * x * x
        length += max(fabs(cell.centre[k]) - x, 0.0) ** 2
    # Under 40 roundings lead from the rows to a term of the form, and |K| <= 2 lever.
    least -= sag / length + 48 * DBL_EPSILON * cut.lever * longest
    return least / cut.mass if least > 0 else 0


cdef inline bint is_mirrored(
    const Cell* cell, const double* symmetries, Py_ssize_t count, double margin
) noexcept nogil:
    """Whether the whole cell is nearer one symmetry s than the identity: |q s| > |q[0]|."""
    cdef double[4] q, half
    cdef const double* s
    cdef double along, sign, spread
    cdef Py_ssize_t i
    quaternion(cell, q)
    half[cell.chart] = 0
    for i in range(3):
        half[cell.chart ^ (i + 1)] = cell.half[i]
    for i in range(count):
        s = symmetries + 4 * i
        along = q[0] * s[0] + dot(&q[1], s + 1)
        if fabs(along) > fabs(q[0]):
            sign = 1 if along > 0 else -1
            spread = half[1] * fabs(s[1]) + half[2] * fabs(s[2]) + half[3] * fabs(s[3]) + margin
            if (
                fabs(along) - q[0] > spread + half[0] * fabs(sign * s[0] - 1)
                and fabs(along) + q[0] > spread + half[0] * fabs(sign * s[0] + 1)
            ):
                return True
    return False
