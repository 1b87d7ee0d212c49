"""A primal-dual interior-point method for linear problems: Mehrotra's predictor and corrector.

Its steps do not depend on the columns' scales or on C, so it takes over wherever those make the
other methods crawl. Each factors one matrix, of the smaller of the table's two dimensions.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products
from skmeb._data.table import Table
from skmeb._runtime.inner import inner
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.linear.basis import MOST_COLUMNS, Basis, RepairedPoint, mean_squares
from skmeb._solver.methods.linear.hessian import Solver, add_curvature, cholesky_solver, qr_solver
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress
from skmeb._types import Floats, Indices, Matrix

# A step stops this far along the way to the nearest bound.
_TO_BOUNDARY = 0.995
# A plain step aims at this share of the gap.
_CENTRING = 0.3
# Tens of steps are usual. Classes split by a timestamp have an objective 1e-30 of the first
# one, which takes some more.
_MOST_STEPS = 200
# The method gives up after this many points in a row that improve neither bound, or after the
# second number once the tolerance is met. It is patient because, beside a column of 1e12, a
# coefficient that is 1e-20 of the largest can still matter.
_PATIENCE, _POLISHING = 20, 4
# The bounds are computed from this relative gap on, however small the tolerance is.
_MEASURED = 1e-6
# A column is singled out if C times its mean square passes this: plain sums would lose it.
_LARGE = 1e6
# The dense copy of those columns holds at most this many values, unless the rows are as large.
_BLOCK_VALUES = 2e7
# Below this relative pivot, a Cholesky factor has too few digits left, and QR is used.
_LEAST_PIVOT = 1e-10
# A hard margin gets this many starts, each this much higher than the last.
_STARTS, _HIGHER = 4, 1e8
# A soft margin's path starts with its multipliers at these multiples of a residual, in turn. A low
# start is quickest, but it leaves the path early if the optimum lies far down a narrow valley.
_HEIGHTS = 1.0, 1e5, 1e10
# That shows when, after this many steps, the objective falls by a few times the supposed gap.
_SETTLED, _FEW_GAPS = 20, 3


class Design:
    """The features as one matrix: the basis's, then the other columns, at most one for each row."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.pool, self.k = basis, basis.pool, len(basis.penalty)
        matrix: Matrix = basis.features
        self._lift: Callable[[Floats], Floats | None] = lambda v: None
        if basis.rest is not None:
            rest = self._narrow(basis.rest)
            dense = isinstance(rest, np.ndarray)
            matrix = np.hstack([matrix, rest]) if dense else sparse.hstack([matrix, rest], "csr")
        self.rows = Rows(matrix)

    def _narrow(self, rest: Rows) -> Matrix:
        n, d = len(rest), rest.n_features
        if rest.sparse:
            matrix = rest.gather()
            if rest.origin.any():
                ones = sparse.csr_matrix(np.ones((n, 1)))
                matrix = matrix - ones @ sparse.csr_matrix(rest.origin)
            used = np.unique(matrix.indices)
        else:
            matrix = rest.centred()
            used = np.flatnonzero(matrix.any(axis=0))
        matrix = matrix[:, used]
        if len(used) <= n:
            self._lift = lambda v: np.bincount(used, v, d).astype(np.float64)
            return matrix
        # The weights lie in the span of the rows, and a Cholesky factor is a basis of that.
        gram = matrix @ matrix.T
        factor, order, rank, _ = linalg.lapack.dpstrf(gram.toarray() if rest.sparse else gram)
        factor, order = np.triu(factor[:rank]), order - 1
        spanning, square = rest.take(order[:rank]), factor[:, :rank]
        self._lift = lambda v: combine(spanning, linalg.solve_triangular(square, v), self.pool)
        return factor.T[np.argsort(order)]

    def penalise(self, v: Floats) -> Floats:
        return np.concatenate([self.basis.penalty @ v[: self.k], v[self.k :]])

    def solver(self, curvature: Floats) -> Solver:
        k, n, d = self.k, len(self.rows), self.rows.n_features
        hessian = np.zeros((d + 2, d + 2))
        add_curvature(hessian, self.rows, curvature, None, self.pool)
        hessian[:k, :k] += self.basis.penalty
        diagonal = hessian.diagonal()[:d] + (np.arange(d) >= k)
        solve, pivot = cholesky_solver(hessian[:d, :d], diagonal)
        if pivot > _LEAST_PIVOT or (n + d) * d > _BLOCK_VALUES:
            return solve
        root = linalg.block_diag(self.basis.root, np.eye(d - k))
        return qr_solver(np.vstack([self.rows.centred(np.sqrt(curvature)), root]))

    def model(self, v: Floats) -> tuple[Floats, float, float]:
        return self.basis.model(v[: self.k], self._lift(v[self.k :]))


class CentralPath:
    """One variable alpha = |u| for each row and each sign that its u may take.

    `x` holds the distances to the bounds, alpha and then cap - alpha if there are caps, and `z`
    holds their multipliers: the room beyond the margin, and the loss.
    """

    def __init__(self, design: Design, dual: Dual, cost: float, height: float) -> None:
        self.design, self.dual = design, dual
        rising, falling = np.flatnonzero(dual.upper > 0), np.flatnonzero(dual.lower < 0)
        self.at = at = np.concatenate([rising, falling])
        self.signs = np.repeat([1.0, -1.0], [len(rising), len(falling)])
        self.goals = self.signs * dual.b[at] - dual.kink
        self.ridge = 0.0 if dual.ridge is None else dual.ridge[at]
        caps = np.concatenate([dual.upper[rising], -dual.lower[falling]])
        self.caps = caps if np.isfinite(caps).all() else None
        if self.caps is not None:
            self.x = np.array([caps, caps]) / 2
            self.z = np.array([-self.goals, self.goals]).clip(min=0) + design.basis.unit
        else:
            self.x = np.full((1, len(at)), cost) if dual.ridge is None else 1 / dual.ridge[None, at]
            self.z = np.ones_like(self.x)
        self.z *= height
        # A heavy row is treated as its copies would be.
        self.shares = self.x / self.x.sum()
        self.sides = np.array([[1.0], [-1.0]])[: len(self.x)]
        self.vanishing = np.zeros(self.x.shape, dtype=bool)
        self.v = np.zeros(design.rows.n_features)

    def _by_row(self, values: Floats) -> Floats:
        return np.bincount(self.at, values, len(self.dual)).astype(np.float64, copy=False)

    def _margins(self, v: Floats) -> Floats:
        return self.signs * products(self.design.rows, v, self.design.pool)[self.at]

    @property
    def gap(self) -> float:
        """What the gap is once the equations are met."""
        return float(np.einsum("ij,ij", self.x, self.z))

    def estimate(self) -> float:
        """Of the objective."""
        alpha = self.x[0]
        loss = 0 if self.caps is None else inner(self.caps, self.z[1])
        norm = self.v @ self.design.penalise(self.v) + inner(alpha, self.ridge * alpha)
        return float(norm / 2 + loss)

    def step(self) -> bool:
        """False if rounding has ended the path."""
        design, x, z, sides = self.design, self.x, self.z, self.sides
        ratios = z / x
        theta = 1 / (self.ridge + ratios.sum(axis=0))
        solve = design.solver(self._by_row(theta))
        residual = self.goals - self._margins(self.v) - self.ridge * x[0]
        penalty = design.penalise(self.v)

        def direction(aims: Floats) -> tuple[Floats, Floats, Floats, float]:
            """Newton's step towards x z = aims x, and the longest that keeps both positive."""
            push = theta * (residual + (sides * aims).sum(axis=0))
            pull = combine(design.rows, self._by_row(self.signs * (x[0] + push)), design.pool)
            dv = solve(pull - penalty)
            dx = sides * (push - theta * self._margins(dv))
            dz = aims - z - ratios * dx
            return dv, dx, dz, 1 / max(-(dx / x).min(), -(dz / z).min(), 1e-9)

        gap = self.gap
        _, dx, dz, length = direction(np.zeros_like(x))
        length, self.vanishing = min(length, 1), dx < -x / 2
        reached = np.einsum("ij,ij", x + length * dx, z + length * dz)
        aims = (reached / gap) ** 3 * gap * self.shares
        # The second-order term is that of a whole step, and misleads after a very short one.
        dv, dx, dz, length = direction((aims - min(1, 10 * length) * dx * dz) / x)
        length = min(_TO_BOUNDARY * length, 1)
        reached = np.einsum("ij,ij", x + length * dx, z + length * dz)
        if reached > (1 - length / 10) * gap and gap < self.estimate():
            # Mehrotra's steps can cycle. A plain one cannot, if it stops where the gap is least.
            dv, dx, dz, length = direction(_CENTRING * gap * self.shares / x)
            bend = max(np.einsum("ij,ij", dx, dz) / gap, 1e-9)
            length = min(0.9 * length, (1 - _CENTRING) / (2 * bend), 1)
        if not (np.isfinite(dv).all() and np.isfinite(dx + dz).all() and length > 1e-12):
            return False
        self.v, self.x, self.z = self.v + length * dv, x + length * dx, z + length * dz
        return self.gap > 1e-290

    def dual_point(self, sparse: bool) -> RepairedPoint:
        """If `sparse`, the variables that are heading for a bound are put on it."""
        alpha, dual = self.x[0], self.dual
        if sparse:
            alpha = np.where(self.vanishing[0], 0, alpha)
            alpha = alpha if self.caps is None else np.where(self.vanishing[1], self.caps, alpha)
        u = self._by_row(self.signs * alpha).clip(dual.lower, dual.upper)
        return self.design.basis.repair(u, self.v[: self.design.k])


def large_columns(table: Table, n: int, cost: float) -> Indices:
    squares = mean_squares(table)
    room = max(int(_BLOCK_VALUES / n), MOST_COLUMNS)
    if len(squares) <= MOST_COLUMNS:
        return np.arange(len(squares))
    large = np.flatnonzero(cost * squares > _LARGE)
    return np.sort(large[np.argsort(-squares[large])[: min(room, max(n, MOST_COLUMNS))]])


@np.errstate(all="ignore")
def interior_point(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    chunk = table.whole
    assert chunk
    dual = problem.pose(chunk, problem.kernel.gram(chunk.rows, chunk.pool, 0))
    cost = float((dual.upper - dual.lower if dual.ridge is None else 1 / dual.ridge).mean())
    hard, attempts = cost == np.inf, []
    if hard:  # There is no cost, but the path must start above the size of the coefficients.
        cost = float(abs(start.coef).sum() / len(dual) if start else 0) or 1.0
    for height in (1.0,) * _STARTS if hard else _HEIGHTS:
        watched = not hard and height < _HEIGHTS[-1]
        found, strayed = _follow_path(problem, table, progress, dual, cost, height, watched)
        attempts.append(found)
        if found.ending != "stalled" or not (hard or strayed):
            break
        if hard:
            lower, upper = found.bounds[:2]
            cost = upper if 100 * cost < upper < np.inf else _HIGHER * max(cost, lower)
    best = min(reversed(attempts), key=lambda attempt: attempt.bounds.gap)
    best.ending = found.ending
    return best


def _follow_path(
    problem: Problem,
    table: Table,
    progress: Progress,
    dual: Dual,
    cost: float,
    height: float,
    watched: bool,
) -> tuple[Candidate, bool]:
    """Also says whether the steps left the path. If they are `watched`, that ends them."""
    chunk = table.whole
    assert chunk
    design = Design(Basis(dual, large_columns(table, len(chunk), cost), cost))
    path = CentralPath(design, dual, cost, height)
    w, intercept, upper = design.model(path.v)
    below = reserve = RepairedPoint(np.zeros(len(dual)), np.zeros(len(dual)), 0.0)
    bounds = problem.primal_bounds(0.0, upper, w, intercept)
    ending, steps, idle, strayed, floor = None, 0, 0, False, -np.inf
    while not ending:
        chunk.pool.check()
        progress.n_iter, steps = progress.n_iter + 1, steps + 1
        last = not path.step() or steps == _MOST_STEPS or bool(progress.exhausted())
        guess = problem.primal_bounds(0.0, path.estimate(), w, intercept)
        if watched and steps >= _SETTLED:
            strayed = guess.upper < floor or steps == _MOST_STEPS
            floor = max(floor, guess.upper * (1 - _MEASURED) - _FEW_GAPS * path.gap)
            last = last or strayed
        if last or path.gap <= max(2 * progress.allowed(guess), _MEASURED * guess.upper):
            gap, model, point = bounds.gap, design.model(path.v), path.dual_point(sparse=True)
            w, intercept, upper = model if model[2] < upper else (w, intercept, upper)
            below = point if point.value > below.value else below
            bounds = problem.primal_bounds(below.value, upper, w, intercept)
            idle = 0 if bounds.gap < 0.99 * gap or path.gap > bounds.gap / 10 else idle + 1
            short = bounds.gap > progress.allowed(bounds)
            last = last or idle >= (_PATIENCE if short else _POLISHING)
            if short:
                # A point with every row in its support is the last resort.
                point = path.dual_point(sparse=False)
                reserve = point if point.value > reserve.value else reserve
                if last and reserve.value > below.value:
                    below, bounds = reserve, bounds._replace(lower=reserve.value)
        ending = progress.verdict(bounds, last)
        progress.record(bounds, int(np.count_nonzero(below.u)), last=bool(ending))
    return below.candidate(ending, bounds, chunk), strayed
