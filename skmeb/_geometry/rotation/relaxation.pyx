"""The linear programme of one cell of rotations, and the cut that its weights make.

Take weights w on pairs of a face a and a point x, with sum(w) = 1 and sum(w a) = 0. The centre
cancels from the weighted heights, so at every rotation R the scale is at least sum(w x R a). At
one rotation the best such cut is exact. Over a cell, the rotation is linearised and the weights
must also balance their torques, as far as that pays. The bound then errs by the square of the
cell's width, even where the scale has a kink or is constant along a curve.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from skmeb._runtime.memory cimport address, doubles
from skmeb._geometry.rotation.cells cimport (
    Cell, Cut, angular_velocity, cell_bound, cross, dot, quaternion, rotation_matrix
)
from skmeb._geometry.rotation.simplex cimport (
    ALL_ROWS, SHIFT_ROWS, Column, add_turns, factorise, make_slack, pivot, price, reduced_cost,
    refined_weights, repair,
)

cdef enum:
    # A programme takes about ten pivots. One that cycles is cut off, and its cell is split.
    MOST_PIVOTS = 100


cdef inline void turn(const double* R, const double* a, double* out) noexcept nogil:
    out[0], out[1], out[2] = dot(R, a), dot(R + 3, a), dot(R + 6, a)


cdef inline void make_column(Relaxation self, int j, Column* column) noexcept nogil:
    cdef const double* white = &self.faces[j].white[0]
    column.code, column.entries[0] = j, 1
    column.entries[1], column.entries[2], column.entries[3] = white[0], white[1], white[2]


cdef inline void set_torque(Relaxation self, Column* column, const double* normal) noexcept nogil:
    cdef double[3] torque
    cdef int k
    cross(normal, column.point, torque)
    for k in range(3):
        column.entries[SHIFT_ROWS + k] = dot(self.velocities[k], torque)


cdef inline void touch(Relaxation self, int j, Column* column) noexcept nogil:
    """Give the column of face j the point that is farthest at the cell's centre."""
    cdef double[3] normal
    turn(self.rotation, self.faces[j].normal, normal)
    column.point = self.extremes.farthest(normal)
    column.cost = dot(normal, column.point)


cdef inline void list_nearby(Relaxation self) noexcept nogil:
    """The faces of the basis, and for each of its points, the face that it is farthest beyond."""
    cdef const double* R = self.rotation
    cdef const Column* column
    cdef double[3] centre, local
    cdef int i, k, j, count = 0
    turn(self.unwhiten, self.basis.multipliers + 1, centre)
    for i in range(2 * SHIFT_ROWS):
        column = &self.basis.columns[i % SHIFT_ROWS]
        j = column.code
        if j < 0:
            continue
        if i >= SHIFT_ROWS:
            for k in range(3):
                local[k] = (
                    R[k] * column.point[0] + R[3 + k] * column.point[1] + R[6 + k] * column.point[2]
                ) - centre[k]
            j = (self.normals.farthest(local) - self.normals.points) // 3
        self.nearby[count], k = j, 0
        while self.nearby[k] != j:
            k += 1
        count += k == count
    self.priced, self.n_priced = self.nearby, count


cdef inline Py_ssize_t find_violated(Relaxation self, double* excess) noexcept nogil:
    """List the faces that a point passes, at the multipliers' turn, and say by how much at most."""
    cdef const double* y = self.basis.multipliers
    cdef double[3] spin, normal, direction
    cdef const Face* face
    cdef Column* column
    cdef Py_ssize_t i, j, count = 0
    cdef double level, over
    cdef int k
    for k in range(3):
        spin[k] = -(
            y[4] * self.velocities[0][k] + y[5] * self.velocities[1][k]
            + y[6] * self.velocities[2][k]
        )
    cdef double sweep = sqrt(dot(spin, spin)) * self.radius
    excess[0] = 0
    for i in range(self.n_priced):
        j = self.priced[i]
        face, column = self.faces + j, self.violated + count
        level = y[0] + dot(y + 1, face.white)
        if self.centre_columns[j].cost + sweep * face.length <= level:
            continue
        turn(self.rotation, face.normal, normal)
        cross(spin, normal, direction)
        for k in range(3):
            direction[k] += normal[k]
        column.point = self.extremes.farthest(direction)
        over = dot(direction, column.point) - level
        if over > self.noise:
            make_column(self, j, column)
            column.cost, excess[0] = dot(normal, column.point), max(excess[0], over)
            set_torque(self, column, normal)
            count += 1
    return count


cdef inline bint improve(Relaxation self, Py_ssize_t count) noexcept nogil:
    """One pivot, on a turn that leaves the cell or else on the worst of the listed faces."""
    cdef Column slack
    cdef const Column* entering = NULL
    cdef double best = self.noise, gain, y
    cdef Py_ssize_t j
    for j in range(count):
        gain = reduced_cost(&self.basis, self.violated + j, ALL_ROWS)
        if gain > best:
            best, entering = gain, self.violated + j
    for j in range(3):
        y = self.basis.multipliers[SHIFT_ROWS + j]
        if fabs(y) - self.cell.half[j] > best:
            make_slack(&slack, SHIFT_ROWS + j, y > 0, self.cell.half[j])
            best, entering = fabs(y) - self.cell.half[j], &slack
    return entering != NULL and pivot(&self.basis, entering, ALL_ROWS)


cdef class Relaxation:
    """The origin must lie in the hull of the points. Points and faces are at most about 1 long.

    A face's `white` is its `normal @ basis`.
    """

    def __init__(self, points, faces, basis, double reach, bint planar):
        self.extremes = ExtremePoints(points, planar)
        columns = np.zeros((2, len(faces), sizeof(Column)), dtype=np.uint8)
        every = np.arange(len(faces), dtype=np.intc)
        self.arrays, self.every = (faces, columns, every), <const int*> address(every, sizeof(int))
        self.normals = ExtremePoints(np.ascontiguousarray(faces[:, :3]), planar, keep_order=True)
        self.unwhiten = basis.ravel()
        self.faces, self.n_faces = <const Face*> doubles(faces), len(faces)
        self.centre_columns = <Column*> address(columns, 1)
        self.violated = self.centre_columns + self.n_faces
        cdef Py_ssize_t j
        for j in range(self.n_faces):
            make_column(self, j, self.centre_columns + j)
        self.reach, self.radius = reach, sqrt(np.einsum("ij,ij->i", points, points).max())
        cdef double largest_scale = self.radius * faces[:, 6].max()
        self.far, self.noise = 2 * reach * largest_scale, 8 * DBL_EPSILON * largest_scale

    def greatest_heights(self, directions):
        result = np.empty(len(directions))
        cdef const double* direction = doubles(directions)
        cdef double* out = doubles(result)
        cdef Py_ssize_t j
        for j in range(len(directions)):
            out[j] = dot(direction + 3 * j, self.extremes.farthest(direction + 3 * j))
        return result

    cdef void restore(self, const int* codes) noexcept nogil:
        """Take up a basis of the fixed rotation. Whether it is feasible does not depend on that."""
        cdef Column[SHIFT_ROWS] columns
        cdef int i
        for i in range(SHIFT_ROWS):
            if codes[i] >= 0:
                columns[i] = self.centre_columns[codes[i]]
            else:
                make_slack(&columns[i], -codes[i] // 2, -codes[i] % 2, self.far)
        if not factorise(&self.basis, columns):
            columns[0] = self.centre_columns[0]
            for i in range(1, SHIFT_ROWS):
                make_slack(&columns[i], i, columns[0].entries[i] > 0, self.far)
            factorise(&self.basis, columns)

    cdef double enter(self, const Cell* cell) noexcept nogil:
        """Move the restored basis to a cell's centre. Returns its value there."""
        cdef double[4] q
        cdef int i
        self.cell = cell
        quaternion(cell, q)
        rotation_matrix(q, self.rotation)
        for i in range(SHIFT_ROWS):
            if self.basis.columns[i].code >= 0:
                touch(self, self.basis.columns[i].code, &self.basis.columns[i])
        price(&self.basis, SHIFT_ROWS)
        return self.basis.multipliers[0]

    cdef double solve_centre(self, bint nearby) noexcept nogil:
        """The scale at the cell's centre. The shape's own centre is left in the multipliers.

        With `nearby`, only a few likely faces count, here and in `solve_cell`.
        """
        cdef Column* columns = self.centre_columns
        cdef const Column* worst = NULL
        cdef Py_ssize_t i
        cdef double excess = 0, gain
        cdef int pivots
        self.priced, self.n_priced = self.every, self.n_faces
        if nearby:
            list_nearby(self)
        for i in range(self.n_priced):
            columns[self.priced[i]].point = NULL
        for i in range(SHIFT_ROWS):
            if self.basis.columns[i].code >= 0:
                columns[self.basis.columns[i].code] = self.basis.columns[i]
        for i in range(self.n_priced):
            if not columns[self.priced[i]].point:
                touch(self, self.priced[i], columns + self.priced[i])
        for pivots in range(MOST_PIVOTS, -1, -1):
            excess = -INFINITY
            for i in range(self.n_priced):
                gain = reduced_cost(&self.basis, columns + self.priced[i], SHIFT_ROWS)
                if gain > excess:
                    excess, worst = gain, columns + self.priced[i]
            if not (excess > self.noise and pivots and pivot(&self.basis, worst, SHIFT_ROWS)):
                break
        return self.basis.multipliers[0] + excess if excess > -INFINITY else INFINITY

    cdef double solve_cell(self, double goal) noexcept nogil:
        """After `solve_centre`, a lower bound on the cell. It stops once that reaches `goal`, or
        cannot. With no goal it finds the best linearised turn, which is left in the multipliers.
        """
        cdef double[4] q
        cdef double[3] normal
        cdef double lower = 0, excess, curvature = 0
        cdef const double* value = self.basis.multipliers
        cdef Py_ssize_t count
        cdef int i, before, pivots = 0
        quaternion(self.cell, q)
        for i in range(3):
            if self.cell.half[i]:
                angular_velocity(q, self.cell.chart ^ (i + 1), self.velocities[i])
            else:
                memset(self.velocities[i], 0, 3 * sizeof(double))
        for i in range(SHIFT_ROWS):
            if self.basis.columns[i].code >= 0:
                turn(self.rotation, self.faces[self.basis.columns[i].code].normal, normal)
                set_torque(self, &self.basis.columns[i], normal)
        add_turns(&self.basis, self.cell.half)
        while pivots < MOST_PIVOTS:
            count, before = find_violated(self, &excess), pivots
            if goal < INFINITY and value[0] + excess < goal + curvature:
                break
            while pivots < MOST_PIVOTS and improve(self, count):
                pivots += 1
                if value[0] >= goal + curvature:
                    lower = max(lower, self.bound(ALL_ROWS))
                    if lower >= goal:
                        return lower
                    curvature = value[0] - lower
            if pivots == before:
                break
            repair(&self.basis, 4 * self.noise)
        return max(lower, self.bound(ALL_ROWS)) if pivots and goal < INFINITY else lower

    cdef double bound(self, int n) noexcept nogil:
        """What the first n weights prove on the cell, whether or not they are feasible."""
        cdef double[ALL_ROWS] weights
        cdef double[3] imbalance = [0, 0, 0]
        cdef double weight, error = 0
        cdef const double* point
        cdef const Face* face
        cdef Cut cut
        cdef int i, a, b
        memset(&cut, 0, sizeof(Cut))
        if n == SHIFT_ROWS:
            refined_weights(&self.basis, SHIFT_ROWS, weights)
        else:
            refined_weights(&self.basis, ALL_ROWS, weights)
        for i in range(n):
            weight, point = weights[i], self.basis.columns[i].point
            if self.basis.columns[i].code < 0 or not weight > 0:
                continue
            face = self.faces + self.basis.columns[i].code
            cut.mass += weight
            cut.lever += weight * face.length * self.radius
            error += weight * face.white_error
            for a in range(3):
                imbalance[a] += weight * face.white[a]
                for b in range(3):
                    cut.matrix[a][b] += weight * point[a] * face.normal[b]
        # What does not cancel meets the centre. The shape holds the origin, so in white
        # coordinates the centre is within reach * scale of it.
        cut.mass += (sqrt(dot(imbalance, imbalance)) + error) * self.reach
        return cell_bound(self.cell, &cut) if cut.lever < INFINITY else 0
