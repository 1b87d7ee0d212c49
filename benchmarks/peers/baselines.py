"""The first-order ball algorithms that the paper compares itself with.

Each moves convex weights u over the rows, with centre c = X'u, at one product with X an
iteration. Each yields bounds on the squared radius: the dual value below, and the squared
distance to the farthest row above.
"""

import itertools
from collections.abc import Iterator

import numpy as np

Bounds = Iterator[tuple[float, float]]


class WeightedCentre:
    """Convex weights over the rows, and their centre. All weight starts on the first row."""

    def __init__(self, X: np.ndarray) -> None:
        self.X = X
        self.norms = np.einsum("ij,ij->i", X, X)
        self.weights = np.zeros(len(X))
        self.weights[0] = 1.0
        self.centre = X[0].copy()
        self.support = np.array([0])

    def scan(self) -> tuple[np.ndarray, int, float]:
        """Squared distances to the centre, the farthest row, and the dual value."""
        squares = self.norms + self.X @ (-2 * self.centre) + self.centre @ self.centre
        dual = self.weights[self.support] @ squares[self.support]
        return squares, int(squares.argmax()), float(dual)

    def move(self, row: int, step: float, drop: bool = False) -> None:
        """Move towards a row, or away for a negative step; `drop` zeroes its weight exactly."""
        self.weights[self.support] *= 1 - step
        self.weights[row] = 0.0 if drop else self.weights[row] + step
        self.centre += step * (self.X[row] - self.centre)
        rows = np.union1d(self.support, [row])
        self.support = rows[self.weights[rows] > 0]


def badoiu_clarkson(X: np.ndarray) -> Bounds:
    """Step 1 / (k + 1) of the way to the farthest row."""
    state = WeightedCentre(X)
    for k in itertools.count(1):
        squares, far, dual = state.scan()
        yield dual, squares[far]
        state.move(far, 1 / (k + 1))


def yildirim(X: np.ndarray, away_steps: bool) -> Bounds:
    """Frank-Wolfe with exact line search (A1), or with away steps as well (A2)."""
    state = WeightedCentre(X)
    # Start midway between the row farthest from the first, and the row farthest from that one.
    for step in (1.0, 0.5):
        state.move(state.scan()[1], step)
    while True:
        squares, far, dual = state.scan()
        yield dual, squares[far]
        near = int(state.support[squares[state.support].argmin()])
        outside, inside = squares[far] / dual - 1, 1 - squares[near] / dual
        if away_steps and inside > outside:
            best = inside / (2 * (1 - inside))
            most = state.weights[near] / (1 - state.weights[near])
            state.move(near, -min(best, most), drop=most <= best)
        else:
            state.move(far, outside / (2 * (1 + outside)))
