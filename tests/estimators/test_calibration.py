"""The logistic model that turns decision values into probabilities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from skmeb._search.calibration import calibrate, probabilities, read_outcome


def test_two_classes_recover_the_true_sigmoid():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1, 50_000))
    codes = (rng.random(50_000) < expit(3 * values[0] - 1)).astype(np.intp)
    fitted = calibrate(read_outcome(values, 2).margins, codes, np.ones(len(codes)), "none")
    queries = np.array([[-2, -0.5, 0.1, 0.5, 2]])
    expected = expit(3 * queries[0] - 1)
    assert probabilities(fitted, read_outcome(queries, 2))[:, 1] == pytest.approx(
        expected, abs=0.01
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.integers(1, 60), st.integers(-8, 8), st.integers(0, 10**6))
def test_the_likeliest_class_is_the_winner_whatever_was_fitted(classes, n, power, seed):
    rng, pairs = np.random.default_rng(seed), classes * (classes - 1) // 2
    held, queries = (rng.integers(-2, 3, (pairs, rows)) * 10.0**power for rows in (n, 200))
    codes, weights = rng.integers(classes, size=n), rng.exponential(size=n)
    outcome = read_outcome(queries, classes)
    p = probabilities(calibrate(read_outcome(held, classes).margins, codes, weights), outcome)
    assert np.array_equal(p.argmax(axis=1), outcome.winners)
    assert p.min() >= 0 and p.sum(axis=1) == pytest.approx(1)
