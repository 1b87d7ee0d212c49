"""OneClassSVM where its problem is nearly degenerate."""

import numpy as np
import pytest
from sklearn import svm
from sklearn.metrics.pairwise import rbf_kernel

from skmeb.svm import OneClassSVM


@pytest.mark.parametrize("gamma", [1 / 17, 0.01])
def test_yes_no_rows_take_few_blocks_and_are_solved_as_well_as_by_libsvm(gamma):
    def objective(model):
        u, losses = model.dual_coef_[0], (-model.decision_function(X)).clip(min=0)
        norm = u @ rbf_kernel(model.support_vectors_, gamma=gamma) @ u
        return norm / 2 - u.sum() * model.offset_[0] + losses.sum()

    X = np.random.default_rng(0).integers(2, size=(2000, 17)).astype(float)
    ours, peer = (kind(nu=0.1, gamma=gamma).fit(X) for kind in (OneClassSVM, svm.OneClassSVM))
    assert objective(ours) <= objective(peer)
    assert ours.n_iter_ < 300
