"""Algorithm 1 as printed, but with the true L, on the library's own iteration."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk
from skmeb._kernels.dot_product import LINEAR
from skmeb._problems.ball import BallProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.excessive_gap import ExcessiveGap


def fixed_steps(X: NDArray[np.float64]) -> tuple[float, Iterator[tuple[float, float]]]:
    """The paper's L, and D(u_k) and J(c_k) for k = 1, 2, ..."""
    centred = X - X.mean(axis=0)
    L = 2 * float(np.linalg.eigvalsh(centred.T @ centred)[-1])
    problem, chunk = (
        BallProblem(LINEAR, 0, len(X)),
        Chunk(Rows(centred), None, np.ones(len(X)), ThreadPool()),
    )
    dual = problem.pose(chunk, LINEAR.gram(chunk.rows, chunk.pool, 0))
    problem.begin(dual, chunk, True)
    dual.refresh()

    def bounds() -> Iterator[tuple[float, float]]:
        # The solver's dual is half of the paper's, and so is its L.
        iteration = ExcessiveGap(dual, L / 2, adaptive=False)
        iteration.restart()
        while True:
            iteration.step()
            iteration.show(primal=False)
            lower = 2 * dual.measure().value
            iteration.show(primal=True)
            measure = dual.measure()
            yield lower, 2 * (measure.value + measure.gap)

    return L, bounds()
