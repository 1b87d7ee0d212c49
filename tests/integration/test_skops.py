"""skops saves every estimator, and loads it when only skmeb's public classes are trusted."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import skmeb
import skmeb.svm
from tests.support.catalogue import output

skops = pytest.importorskip("skops.io")

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (skmeb, skmeb.svm)
    for name in module.__all__
}
MODELS = [cls() for cls in PUBLIC.values() if hasattr(cls, "fit") and cls is not skmeb.Cellwise]
MODELS += [
    skmeb.Cellwise(inner, cell_size=30)
    for inner in (skmeb.CoreVectorSVMCV(Cs=[1], gammas=[1]), skmeb.svm.SVR())
]
MODELS += [skmeb.svm.SVC(probability=True, kernel="linear"), skmeb.CoreVectorSVM(kernel="poly")]


@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "".join(repr(model).split()))
def test_round_trip_predicts_bit_for_bit_the_same(model, storage):
    y = np.arange(45) % 3
    X = storage(np.random.default_rng(0).normal(size=(45, 3)) + 2 * np.eye(3)[y])
    model = make_pipeline(MaxAbsScaler(), clone(model)).fit(X, y)
    saved = skops.dumps(model)
    needed = skops.get_untrusted_types(data=saved)
    assert set(needed) <= {*PUBLIC, "scipy.sparse._csr.csr_matrix"}
    loaded = skops.loads(saved, trusted=needed)
    assert_array_equal(output(loaded, 2 * X), output(model, 2 * X))
    assert getattr(loaded[-1], "certificate_", None) == getattr(model[-1], "certificate_", None)
    if hasattr(model, "predict_proba"):
        assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
