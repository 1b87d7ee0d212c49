"""Results do not depend on threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_info, threadpool_limits

from tests.catalogue import MAIN, SOLVERS, make, output


def thread_limits():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


@pytest.mark.parametrize("name", [*SOLVERS, "svm-multiclass", "linear-multiclass"])
def test_model_does_not_depend_on_n_jobs(name):
    model, X, y = make(name, 3000, d=8)
    serial, *others = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 2, 3))
    for other in others:
        assert_array_equal(other.support_, serial.support_)
        assert_allclose(output(other, X), output(serial, X), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", MAIN)
def test_concurrent_predictions_match_serial_ones_and_restore_the_blas_limit(name):
    model, X, y = make(name, 1000)
    before = thread_limits()
    batches = [X * (1 + k / 10) for k in range(8)]
    model.fit(X, y)
    expected = [output(model, batch) for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(lambda batch: output(model, batch), batches)), expected)
    assert thread_limits() == before


def test_default_n_jobs_obeys_the_blas_limit():
    callers = set()

    def kernel(A, B):
        callers.add(threading.get_ident())
        return rbf_kernel(A, B)

    model, X, y = make("svm-multiclass", 2000, kernel=kernel)
    with threadpool_limits(1):
        model.fit(X, y).predict(X)
    assert callers == {threading.get_ident()}
