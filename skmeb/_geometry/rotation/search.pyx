"""Branch and bound: halve the cell with the least bound, until none can beat the best rotation."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free, realloc

from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool, seconds
from skmeb._geometry.rotation.cells cimport Cell, centre_on, is_mirrored, quaternion, rotation_matrix
from skmeb._geometry.rotation.relaxation cimport Relaxation
from skmeb._geometry.rotation.simplex cimport SHIFT_ROWS

# A narrower cell could not be halved exactly.
cdef double NARROWEST = 2.0**-48
# The first trust region of a local descent, about 7 degrees each way.
cdef double FIRST_STEP = 2.0**-4
# A descent ends at a vertex in a few steps, and along a ridge gains a digit in each.
cdef int DESCENT_STEPS = 60
# With fewer faces than this, choosing the likely ones costs more than it saves.
cdef int FEW_FACES = 24
# The faces that are likely to bind are found in this many rounds, each from the points that the
# last one found. That is cheaper than measuring every face.
cdef int NEARBY_ROUNDS = 6
# With CROWDED open cells or more, many rotations tie and the order of the splits matters little.
# The search then goes DIVE levels down in one place, whose points stay in the cache.
cdef int CROWDED = 2048, DIVE = 4


cdef class RotationSearch:
    cdef Relaxation relaxation
    cdef ThreadPool pool
    cdef object symmetry_array
    cdef const double* symmetries
    cdef Py_ssize_t n_symmetries, room
    cdef bint planar
    cdef int patience  # So many halvings with the nearby faces cost about one pricing of all.
    cdef Py_ssize_t credit  # Pricing every face by choice may cost as much as the nearby ones have.
    cdef double margin, deadline
    cdef Cell* heap  # the open cells, least bound first
    cdef double closed  # the least bound of a closed cell
    cdef Cell best
    cdef double shift[3]
    cdef readonly Py_ssize_t n_open
    cdef readonly double upper
    cdef readonly bint is_pinned  # At the best rotation, only one centre is best.

    def __init__(self, Relaxation relaxation, symmetries, bint planar, ThreadPool pool):
        self.relaxation, self.planar, self.pool = relaxation, planar, pool
        self.symmetry_array, self.margin = symmetries.quaternions, symmetries.margin
        self.symmetries, self.n_symmetries = doubles(self.symmetry_array), len(self.symmetry_array)
        self.upper = self.closed = INFINITY
        self.patience = int(relaxation.n_faces // FEW_FACES).bit_length()
        cdef float half = symmetries.half_width, tilt = 0 if planar else half
        cdef Cell root
        for chart in symmetries.charts:
            root = Cell(0, [0, 0, 0], [tilt, tilt, half], chart, 0, 0, [0, 0, 0, 0])
            self.push(&root)

    def __dealloc__(self):
        free(self.heap)

    @property
    def lower(self):
        return min(self.closed, self.heap[0].lower) if self.n_open else self.closed

    @property
    def rotation(self):
        cdef double[4] q
        result = np.empty((3, 3))
        quaternion(&self.best, q)
        rotation_matrix(q, doubles(result))
        return result

    @property
    def centre(self):
        """Of the best placement, in the shape's white coordinates."""
        return np.array(self.shift)

    def consider(self, q, double time_limit):
        """Descend from this quaternion."""
        cdef Cell cell = self.heap[0]
        self.deadline = seconds() + time_limit
        centre_on(&cell, doubles(q))
        with nogil:
            self.descend(cell)

    def run(self, Py_ssize_t splits, double time_limit, double relative, double absolute):
        """Split up to so many cells, and return how many. A cell within the gap is closed."""
        cdef Py_ssize_t done = 0
        cdef bint dives
        self.deadline = seconds() + time_limit
        with nogil:
            # A cell's centre can stay far above a narrow valley that runs through it.
            if self.n_open:
                self.descend(self.heap[0])
            while self.n_open and done < splits:
                if self.heap[0].lower >= self.upper * (1 - relative) - absolute:
                    self.closed, self.n_open = min(self.closed, self.heap[0].lower), 0
                    break
                dives = self.n_open > CROWDED and splits - done >= 2 << DIVE
                done += self.split(self.pop(), DIVE * dives, relative, absolute)
                self.pool.poll()
                if seconds() >= self.deadline:
                    break
            if not self.n_open:
                self.descend(self.best)
        return done

    cdef int split(self, Cell parent, int depth, double relative, double absolute) except -1 nogil:
        """Halve a cell, and its open halves `depth` times more. Returns the count of splits."""
        cdef int axis = 0, done = 1, k
        cdef Cell cell
        cdef double goal
        for k in range(1, 3):
            axis = k if parent.half[k] > parent.half[axis] else axis
        if parent.half[axis] < NARROWEST:
            self.closed = min(self.closed, parent.lower)
            return done
        parent.half[axis] /= 2
        for k in range(2):
            cell, goal = parent, self.upper * (1 - relative) - absolute
            cell.centre[axis] += cell.half[axis] if k else -cell.half[axis]
            if is_mirrored(&cell, self.symmetries, self.n_symmetries, self.margin):
                continue
            self.examine(&cell, goal)
            if cell.lower >= goal:
                self.closed = min(self.closed, cell.lower)
            elif depth:
                done += self.split(cell, depth - 1, relative, absolute)
            else:
                self.push(&cell)
        return done

    cdef int examine(self, Cell* cell, double goal) except -1 nogil:
        """Raise the cell's bound towards the goal, by the cheapest cut that will do."""
        # A centre that may beat the best needs every face. Any other can make do with a few.
        cdef double scale, nearby = -INFINITY
        cdef int _
        self.relaxation.restore(cell.basis)
        self.relaxation.enter(cell)
        cell.lower = max(cell.lower, self.relaxation.bound(SHIFT_ROWS))
        if cell.lower >= goal:
            return 0
        if self.patience:
            for _ in range(NEARBY_ROUNDS):
                scale, nearby = nearby, self.solve_centre(cell, True)
                if not scale + self.relaxation.noise < nearby < self.upper:
                    break
            self.credit += FEW_FACES
            if nearby >= self.upper - self.relaxation.noise:
                self.raise_bound(cell, goal)
                cell.waited += cell.waited < 64
                if cell.lower >= goal or cell.waited < cell.wait or self.credit < 0:
                    return 0
                self.credit -= self.relaxation.n_faces
                self.relaxation.restore(cell.basis)
                self.relaxation.enter(cell)
        scale = self.solve_centre(cell, False)
        # If the other faces added little to the bound, wait twice as long before measuring them
        # again.
        cell.wait = 2 * cell.waited if scale - nearby < (nearby - goal) / 4 else 0
        cell.wait, cell.waited = min(max(cell.wait, self.patience), 64), 0
        if scale < self.upper - self.relaxation.noise:
            return self.descend(cell[0])
        self.raise_bound(cell, goal)
        return 0

    cdef void raise_bound(self, Cell* cell, double goal) noexcept nogil:
        cell.lower = max(cell.lower, self.relaxation.bound(SHIFT_ROWS))
        if cell.lower < goal:
            cell.lower = max(cell.lower, self.relaxation.solve_cell(goal))

    cdef double solve_centre(self, Cell* cell, bint nearby) noexcept nogil:
        cdef double scale = self.relaxation.solve_centre(nearby)
        cdef int k
        for k in range(SHIFT_ROWS):
            cell.basis[k] = self.relaxation.basis.columns[k].code
        return scale

    cdef double visit(self, Cell* cell) noexcept nogil:
        """The scale at the cell's centre, which is kept if it is the best so far."""
        cdef int k
        self.relaxation.restore(cell.basis)
        self.relaxation.enter(cell)
        cdef double scale = self.solve_centre(cell, False)
        if scale < self.upper - self.relaxation.noise:
            self.upper, self.best = scale, cell[0]
            for k in range(3):
                self.shift[k] = self.relaxation.basis.multipliers[1 + k]
            self.is_pinned = True
            for k in range(SHIFT_ROWS):  # In the plane, the last row keeps its slack.
                if not (self.planar and cell.basis[k] <= -6):
                    self.is_pinned &= self.relaxation.basis.inverse[k][0] > 1e-9
        return scale

    cdef int descend(self, Cell cell) except -1 nogil:
        """Sequential linear programming in a trust region, from the cell's centre."""
        cdef const double* y = self.relaxation.basis.multipliers
        cdef double scale = self.visit(&cell), step = FIRST_STEP, promised, gained
        cdef double[4] q
        cdef Cell trial
        cdef int k, _
        for _ in range(DESCENT_STEPS):
            self.pool.poll()
            if seconds() >= self.deadline:
                break
            cell.half[0] = cell.half[1] = 0 if self.planar else step
            cell.half[2] = step
            self.relaxation.solve_cell(INFINITY)
            promised = scale - y[0]
            if not promised > 4 * self.relaxation.noise:
                break
            trial = cell
            for k in range(3):
                trial.centre[k] -= max(-cell.half[k], min(y[SHIFT_ROWS + k], cell.half[k]))
            quaternion(&trial, q)
            centre_on(&trial, q)
            gained = scale - self.visit(&trial)
            if gained > 0:
                cell, scale = trial, scale - gained
            if gained < promised / 4:
                step /= 4
            elif gained > 0.75 * promised:
                step = min(2 * step, FIRST_STEP)
            # Only the best rotation is worth its last digits.
            if scale - self.upper > 8 * promised:
                break
            self.visit(&cell)
        return 0

    cdef int push(self, const Cell* cell) except -1 nogil:
        cdef Py_ssize_t at = self.n_open
        cdef void* larger
        if at == self.room:
            larger = realloc(self.heap, (2 * at + 256) * sizeof(Cell))
            if not larger:
                with gil:
                    raise MemoryError("Too many rotations nearly tie. Raise tol.")
            self.heap, self.room = <Cell*> larger, 2 * at + 256
        while at and self.heap[(at - 1) // 2].lower > cell.lower:
            self.heap[at] = self.heap[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap[at] = cell[0]
        self.n_open += 1
        return 0

    cdef Cell pop(self) noexcept nogil:
        self.n_open -= 1
        cdef Cell first = self.heap[0], last = self.heap[self.n_open]
        cdef Py_ssize_t at = 0, child = 1
        while child < self.n_open:
            child += child + 1 < self.n_open and self.heap[child + 1].lower < self.heap[child].lower
            if self.heap[child].lower >= last.lower:
                break
            self.heap[at] = self.heap[child]
            at, child = child, 2 * child + 1
        self.heap[at] = last
        return first
