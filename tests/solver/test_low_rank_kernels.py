"""Kernels of low rank, where float32 and greedy blocks both go wrong."""

import numpy as np
import pytest

from skmeb import CoreVectorSVR
from skmeb._solver.methods.handover import Pace
from skmeb._solver.methods.working_set import WorkingSet
from tests.support.audit import assert_certified
from tests.support.spies import record_instances


def smooth(n, d):
    X = np.random.default_rng(0).uniform(-3, 3, (n, d))
    return X, np.sin(X[:, 0]) * np.cos(X[:, -1] / 2) + 0.1 * X.sum(axis=1)


@pytest.mark.parametrize(
    ("n", "d", "C", "epsilon", "gamma"),
    [(10000, 1, 1e3, 1e-4, 1), (3000, 2, 1e4, 1e-3, 0.03), (10000, 2, 1e4, 1e-3, 0.03)],
)
def test_search_does_not_follow_float32_errors(n, d, C, epsilon, gamma):
    X, y = smooth(n, d)
    model = CoreVectorSVR(C=C, epsilon=epsilon, gamma=gamma, max_iter=250).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)


def test_exact_blocks_move_many_variables_to_their_bounds():
    X, y = smooth(3000, 1)
    model = CoreVectorSVR(C=1e4, epsilon=1e-3, gamma=0.03, max_iter=1200).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)


@pytest.mark.parametrize(
    ("n", "d", "C", "epsilon", "gamma", "owner", "successor"),
    [
        (8000, 3, 100, 1e-3, 0.03, Pace, "use_exact_blocks"),
        (4000, 5, 1e3, 1e-2, "scale", WorkingSet, "_run_admm"),
    ],
)
def test_slow_blocks_hand_over_early(n, d, C, epsilon, gamma, owner, successor, monkeypatch):
    work, method = [], getattr(owner, successor)

    def record(self, *args):
        work.append(self._ascent.work)
        return method(self, *args)

    monkeypatch.setattr(owner, successor, record)
    X, y = smooth(n, d)
    model = CoreVectorSVR(C=C, epsilon=epsilon, gamma=gamma).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)
    assert work[0] < 3e8


def test_low_rank_is_noticed_where_the_model_cannot_fit_the_targets(monkeypatch):
    paces = record_instances(monkeypatch, Pace)
    X, y = smooth(3000, 2)
    model = CoreVectorSVR(kernel="poly", coef0=1, gamma=0.03, C=1e4, epsilon=1e-3).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)
    assert max(pace.size for pace in paces) < 500
