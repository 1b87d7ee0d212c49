"""The box-constrained diagonal QP with one equality: min sum(d^2 (x - m)^2) / 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skmeb import solve_diagonal_qp
from tests.support.oracles import diagonal_qp_minimiser

KINDS = ["plain", "ties", "infinite bounds", "zero sigma", "fixed", "negative d", "sorted"]


def make_qp(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    d, (m, lower, sigma) = rng.uniform(0.2, 5, n), rng.normal(size=(3, n))
    upper, some = lower + rng.uniform(0, 2, n), rng.random(n) < 0.4
    if kind == "ties":
        d, m, lower, upper, sigma = np.ones(n), m.round(), np.zeros(n), np.ones(n), np.sign(sigma)
    elif kind == "sorted":
        d, m, lower, upper, sigma = np.ones(n), np.sort(m), np.zeros(n), np.ones(n), np.ones(n)
    elif kind == "zero sigma":
        sigma[some] = 0
    elif kind == "fixed":
        upper[some] = lower[some]
    elif kind == "negative d":
        d[some] *= -1
    z = sigma @ rng.uniform(lower, upper)
    if kind == "infinite bounds":
        lower[some], upper[rng.random(n) < 0.4] = -np.inf, np.inf
    return d, m, lower, upper, sigma, z


@pytest.mark.parametrize("n", [1, 2, 7, 100, 20_000])
@pytest.mark.parametrize("kind", KINDS)
def test_minimiser_matches_bisection_and_leaves_its_input_alone(kind, n):
    problem = make_qp(kind, n)
    for array in problem[:5]:
        array.setflags(write=False)
    x = solve_diagonal_qp(*problem)
    assert np.all((problem[2] <= x) & (x <= problem[3]))
    assert_allclose(x, diagonal_qp_minimiser(*problem), atol=1e-9)


@pytest.mark.parametrize(
    ("d", "m", "z", "expected"),
    [
        ([1, 2], [0, 0], 1, [0.8, 0.2]),
        ([1, 1], [5, -5], 1, [1, 0]),
        ([1, 1], [0.3, 0.9], 2, [1, 1]),
        ([1, 1], [0.3, 0.9], 0, [0, 0]),
    ],
    ids=["d is squared", "flat stretch", "top corner", "bottom corner"],
)
def test_two_variables_match_the_closed_form(d, m, z, expected):
    assert_allclose(solve_diagonal_qp(d, m, [0, 0], [1, 1], [1, 1], z), expected, atol=1e-14)


def test_two_million_tied_kinks_share_the_total_evenly():
    ones = np.ones(2_000_000)
    assert_allclose(solve_diagonal_qp(ones, ones, 0 * ones, ones, ones, 1000.0), 5e-4, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"z": 3}, "feasible"),
        ({"z": -1}, "feasible"),
        ({"sigma": [0, 0]}, "feasible"),
        ({"lower": [0, 2]}, "lower"),
        ({"d": [1, 0]}, r"\bd\b"),
        ({"m": [0, np.nan]}, "NaN|finite"),
        ({"m": [0, 0, 0]}, "shape|length"),
    ],
    ids=str,
)
def test_impossible_problem_is_refused_with_its_cause(change, cause):
    problem = {"d": [1, 1], "m": [0, 0], "lower": [0, 0], "upper": [1, 1], "sigma": [1, 1], "z": 1}
    with pytest.raises(ValueError, match=cause):
        solve_diagonal_qp(**problem | change)


@pytest.mark.parametrize("kind", ["plain", "tied", "unbounded", "periodic", "heavy"])
@pytest.mark.parametrize("share", [1e-5, 0.3, 1.0])
def test_many_variables_give_the_point_that_bisection_finds(kind, share):
    rng, n = np.random.default_rng(0), 60_000
    d, sigma, m = *rng.uniform(0.5, 2, (2, n)), rng.standard_normal(n)
    lower, upper = np.zeros(n), np.full(n, np.inf if kind == "unbounded" else 1.0)
    if kind == "tied":
        d, sigma, m = np.ones(n), np.ones(n), m.round()
    elif kind == "periodic":  # Evenly spaced samples see nothing like the rest.
        m[np.arange(n) % 251 < 8] += 50
    elif kind == "heavy":
        sigma = rng.lognormal(0, 2, n) * (rng.random(n) < 0.5)
    z = share * sigma.sum()

    def point(t):
        return np.clip(m - t * sigma / d**2, lower, upper)

    t = -1e9 if share == 1 and kind != "unbounded" else None
    t = t or optimize.brentq(lambda t: sigma @ point(t) - z, -1e9, 1e9, xtol=1e-14)
    assert_allclose(solve_diagonal_qp(d, m, lower, upper, sigma, z), point(t), atol=1e-6)
