"""The iteration keeps the paper's guarantees at every step, as recomputed from the points."""

import gc

import numpy as np
import pytest

from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingPolytope,
    MinimumEnclosingBall,
    polytope_distance,
)
from skmeb._data.rows import Rows
from skmeb._kernels.dot_product import LINEAR
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.blocks import block_solver
from skmeb._solver.core.block import Block
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.excessive_gap import ExcessiveGap

RNG = np.random.default_rng(0)
SPHERE = RNG.normal(size=(200, 4))
POINT_SETS = {
    "gaussian": RNG.normal(size=(500, 10)),
    "stretched and off centre": RNG.normal(size=(300, 3)) * [30, 1, 0.1] + 5,
    "cospherical": SPHERE / np.linalg.norm(SPHERE, axis=1, keepdims=True),
    "more features than rows": RNG.normal(size=(12, 60)),
    "duplicates": RNG.integers(0, 2, size=(100, 3)).astype(float),
}
STEPS = 300


def onto_simplex(v):
    ordered = np.sort(v)[::-1]
    shifts = (np.cumsum(ordered) - 1) / np.arange(1, len(v) + 1)
    return np.maximum(v - shifts[ordered > shifts][-1], 0)


def ball_dual(X):
    n, norms = len(X), np.sum(X**2, axis=1)
    start, gram = np.full(n, 1 / n), LINEAR.gram(Rows(X), ThreadPool(), 0)
    dual = Dual(gram, norms / 2, np.zeros(n), np.full(n, 2.0), total=1.0, u=start)
    dual.refresh()
    return dual


def smoothed_radius(distances, mu, centre):
    best = onto_simplex(centre + (distances - distances.max()) / mu)
    return best @ distances - mu / 2 * np.sum((best - centre) ** 2)


def iterates(X, L, adaptive):
    """Yield D(u_k), J(c_k) and J_mu(c_k) in the paper's units, which are twice the solver's."""
    dual, norms = ball_dual(X), np.sum(X**2, axis=1)
    start = dual.u.copy()
    iteration = ExcessiveGap(dual, L / 2, adaptive)
    iteration.restart()
    for _ in range(STEPS):
        iteration.step()
        iteration.show(primal=False)
        assert dual.u.min() >= 0 and abs(dual.u.sum() - 1) < 1e-12
        lower = dual.u @ norms - np.sum((dual.u @ X) ** 2)
        iteration.show(primal=True)
        distances, mu = np.sum((X - dual.u @ X) ** 2, axis=1), 2 * iteration.mu
        yield lower, distances.max(), smoothed_radius(distances, mu, start)


def true_constant(X):
    return 2 * np.linalg.norm(X, 2) ** 2


@pytest.mark.parametrize("name", POINT_SETS)
def test_fixed_steps_keep_the_invariant_and_the_rate(name):
    X = POINT_SETS[name]
    L = true_constant(X)
    for k, (lower, upper, smoothed) in enumerate(iterates(X, L, adaptive=False), start=1):
        assert smoothed <= lower + 1e-12 * upper, f"invariant (9) fails at step {k}"
        assert upper - lower <= 3 * L / ((k + 1) * (k + 2)), f"bound (21) fails at step {k}"


@pytest.mark.parametrize("guess", [1e-6, 1, 1e3])
@pytest.mark.parametrize("name", POINT_SETS)
def test_adaptive_steps_keep_the_invariant_from_any_first_guess(name, guess):
    X = POINT_SETS[name]
    for lower, upper, smoothed in iterates(X, guess * true_constant(X), adaptive=True):
        assert smoothed <= lower + 1e-11 * upper


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("guess", [1e-6, 1])
@pytest.mark.parametrize("in_block", [False, True])
@pytest.mark.parametrize("name", POINT_SETS)
def test_extrapolated_steps_keep_the_invariant(name, in_block, guess, restarts):
    """A block has its own projection, and products in float32."""
    X = POINT_SETS[name]
    dual, norms, inverse = ball_dual(X), np.sum(X**2, axis=1), np.linalg.pinv(X)
    block, centre = Block(None, np.inf), dual.u.copy()
    block.load_whole(dual)
    point = block.point if in_block else lambda: (dual.u.copy(), dual.g)
    iteration = ExcessiveGap(
        block if in_block else dual, guess * true_constant(X) / 2, extrapolate=True
    )
    iteration.restart()
    for k in range(100):
        iteration.step()
        iteration.show(primal=True)
        distances = np.sum((X - inverse @ (norms / 2 - point()[1])) ** 2, axis=1)
        iteration.show(primal=False)
        u = point()[0]
        assert u.min() >= 0 and abs(u.sum() - 1) < 1e-12
        excess = u @ norms - np.sum((u @ X) ** 2)
        excess -= smoothed_radius(distances, 2 * iteration.mu, centre)
        assert excess >= -(1e-6 if in_block else 1e-11) * distances.max(), f"step {k}"
        if restarts and iteration.overshot:
            centre = u
            iteration.restart()


def blocks_and_bounds(call, allowed):
    """How many blocks there were, how many the steps alone solved, and the certificate."""
    gc.collect()
    before = block_solver.total_effort()
    block_solver.allow_gap_steps(allowed)
    try:
        result = call()
    finally:
        block_solver.allow_gap_steps(True)
    certificate = getattr(result, "certificate_", None) or result.certificate
    gc.collect()
    after = block_solver.total_effort()
    return *(after[key] - before[key] for key in ("blocks", "gap_blocks")), certificate


ROWS = RNG.normal(size=(1500, 12))
TARGETS = np.sin(ROWS[:, 0]) + ROWS[:, 1] * ROWS[:, 2] + 0.3 * RNG.normal(size=len(ROWS))
FITS = {
    "soft ball": lambda: MinimumEnclosingBall(nu=0.1).fit(ROWS),
    "RBF ball": lambda: MinimumEnclosingBall(kernel="rbf").fit(ROWS),
    "polytope": lambda: EnclosingPolytope(shape="simplex").fit(ROWS),
    "distance": lambda: polytope_distance(ROWS[:700], ROWS[700:] + 3),
    "SVM": lambda: CoreVectorSVM().fit(ROWS, TARGETS > 0),
    "Core Vector Machine": lambda: CoreVectorSVM(loss="squared_hinge").fit(ROWS, TARGETS > 0),
    "SVR": lambda: CoreVectorSVR().fit(ROWS, TARGETS),
}


@pytest.mark.parametrize("name", FITS)
def test_steps_solve_most_blocks_and_agree_with_finishing_steps(name):
    blocks, solved, ours = blocks_and_bounds(FITS[name], allowed=True)
    _, solved_when_off, theirs = blocks_and_bounds(FITS[name], allowed=False)
    assert solved >= 0.8 * blocks > 0 == solved_when_off
    assert ours.status == theirs.status == "optimal"
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper) * (1 + 1e-12)


def test_large_C_is_left_to_finishing_steps():
    fit = CoreVectorSVM(C=30).fit
    blocks, solved, certificate = blocks_and_bounds(lambda: fit(ROWS, TARGETS > 0), allowed=True)
    assert solved < 0.2 * blocks and certificate.status == "optimal"


def test_constant_printed_in_the_paper_breaks_the_invariant():
    X = POINT_SETS["gaussian"]
    printed = 2 * np.sum(X**2, axis=1).max()
    broken = [smoothed > lower for lower, _, smoothed in iterates(X, printed, adaptive=False)]
    assert np.mean(broken) > 0.5


@pytest.mark.parametrize(("shape", "printed"), [((500, 10), 44.2), ((5000, 20), 69.7)])
def test_adaptive_method_beats_the_iteration_counts_of_the_paper(shape, printed):
    ball = MinimumEnclosingBall(solver="excessive_gap", tol=1e-3)
    sets = (np.random.default_rng(seed).normal(size=shape) for seed in range(5))
    assert np.mean([ball.fit(X).n_iter_ for X in sets]) <= 0.6 * printed
