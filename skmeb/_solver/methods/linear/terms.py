"""One chunk's share of a linear problem's smoothed primal.

A chunk in memory keeps its sums between scans, and updates them for the rows that changed.
Nothing has to be kept, though: a chunk on a cluster finds it all again from the `Position`.
"""

from typing import NamedTuple

import numpy as np

from skmeb._data.compensated import exact_combine
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products
from skmeb._data.table import Chunk
from skmeb._solver.methods.linear.hessian import add_curvature
from skmeb._solver.methods.linear.smoothing import dual_terms, respond, side_changes, slopes_along
from skmeb._solver.problem import Problem
from skmeb._types import Floats, Indices


class Position(NamedTuple):
    """Weights with the intercept last, and a smoothing whose prox centre is the dual point of
    the `anchor`.
    """

    w: Floats
    mu: float
    anchor: "Position | None" = None


class Terms:
    def __init__(self, chunk: Chunk, problem: Problem) -> None:
        self.rows, self.pool, n, d = chunk.rows, chunk.pool, len(chunk), chunk.rows.n_features
        self.dual = problem.pose(chunk, problem.kernel.gram(chunk.rows, chunk.pool, 0))
        self._values: tuple[Floats | None, Floats] = None, np.empty(0)
        self._changes: tuple[Floats | None, Floats] = None, np.empty(0)
        self._centre: tuple[Position | None, Floats | None] = None, None
        self._at: Position | None = None
        self._u, self._ramps = np.zeros(n), np.zeros(n, dtype=np.int8)
        # Rows 0 to d are the Hessian at mu = 1, and `sum` names the others.
        self._sums = np.zeros((d + 5, d + 3))

    def _products(self, rows: Rows, w: Floats) -> Floats:
        values = products(rows, w[:-1], self.pool) if w[:-1].any() else np.zeros(len(rows))
        values += w[-1]
        return values

    def _combine(self, rows: Rows, coef: Floats) -> Floats:
        return np.append(combine(rows, coef, self.pool), coef.sum())

    def values(self, w: Floats) -> Floats:
        if self._values[0] is not w:
            self._values = w, self._products(self.rows, w)
        return self._values[1]

    def _prox_centre(self, at: Position, changes: Floats | None, longest: float) -> Floats | None:
        """Right for every row that can be on its ramp, within such a step of `at`."""
        if at.anchor is None or at.anchor is self._centre[0]:
            return at.anchor and self._centre[1]
        if at.anchor is self._at:
            self._centre = at.anchor, self._u
            return self._u
        reach = self.dual.kink + 2 * at.mu + (0 if changes is None else longest * abs(changes))
        near = np.flatnonzero(abs(self.dual.b - self.values(at.w)) <= reach)
        part, anchors, u = self.dual.take(near), [at.anchor], None
        while anchors[-1].anchor:
            anchors.append(anchors[-1].anchor)
        for w, mu, _ in reversed(anchors):
            u = respond(part, self._products(part.gram.rows, w), mu, u)[0]
        centre = np.zeros(len(self.rows))
        centre[near] = u
        return centre

    def slopes(self, at: Position, step: Floats, lengths: Floats) -> Floats:
        if self._changes[0] is not step:
            self._changes = step, self._products(self.rows, step)
        changes = self._changes[1]
        centre = self._prox_centre(at, changes, lengths[-1])
        return slopes_along(self.dual, self.values(at.w), changes, at.mu, centre, lengths)

    def point(self, at: Position) -> Floats:
        if at is self._at:
            return self._u
        return respond(self.dual, self.values(at.w), at.mu, self._prox_centre(at, None, 0))[0]

    def _add_ramps(self, at: Indices, signs: Floats, factor: float, single: bool) -> None:
        dual, rows = self.dual, self.rows.take(at)
        if dual.ridge is None:
            slopes, targets = np.maximum(dual.upper[at], -dual.lower[at]), dual.b[at]
            targets -= dual.kink * signs
        else:
            slopes, targets = 1 / dual.ridge[at], None
        add_curvature(self._sums, rows, factor * slopes, targets, self.pool, single)

    def sum(self, at: Position, length: float | None, exact: bool, single: bool) -> Floats:
        """One array, so that chunks add up. `at` is `length` along the last step, if that is set.

        Below the Hessian come its right-hand side for the ramps' targets; X^T u and sum(u); and
        the same for the positive u and for the negative. The last two columns hold the loss and
        the support's size, and then each side's linear and ridge terms.

        `exact` asks for X^T u in compensated arithmetic, and `single` allows a float32 Hessian.
        """
        sums, d = self._sums, self.rows.n_features
        if length is not None and self._changes[0] is not None and not exact:
            values, changes = self._values[1], self._changes[1]
            changes *= length
            values += changes
            self._values = at.w, values
        self._changes = None, np.empty(0)
        u, ramps, loss = respond(
            self.dual, self.values(at.w), at.mu, self._prox_centre(at, None, 0)
        )
        changed = np.flatnonzero(ramps != self._ramps)
        joined, left = changed[ramps[changed] != 0], changed[self._ramps[changed] != 0]
        if len(left) and len(changed) >= np.count_nonzero(ramps):
            joined, left, sums[: d + 2] = np.flatnonzero(ramps), left[:0], 0
        for rows, signs, factor in ((joined, ramps, 1), (left, self._ramps, -1)):
            if len(rows):
                self._add_ramps(rows, signs[rows], factor, single)
        for side, (rows, change) in zip(sums[-2:], side_changes(self._u, u), strict=True):
            side[: d + 1] += self._combine(self.rows.take(rows), change)
        both = exact_combine(self.rows, u, self.pool) if exact else sums[-2:, : d + 1].sum(axis=0)
        sums[-2:, -2:], support = dual_terms(self.dual, u)
        sums[-3, : d + 1], sums[-3, -2:] = both, (loss, support)
        self._at, self._u, self._ramps = at, u, ramps
        return sums
