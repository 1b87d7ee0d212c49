"""Linear fits on columns as they come: timestamps, money and lengths beside small ones."""

from fractions import Fraction

import clarabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from skmeb import CoreVectorSVM, CoreVectorSVR, MaxMarginCoreset, NotSeparableError
from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.linear.hessian import add_curvature
from tests.support.raw_columns import draw_problem


def customers(n, levels=200):
    """Unix time, money, age and one-hot columns, with noisy labels that depend on all."""
    rng = np.random.default_rng(0)
    numbers = np.column_stack(
        [
            1.6e9 + rng.integers(0, 10**8, n),
            rng.lognormal(9, 1, n).round(2),
            rng.integers(18, 90, n),
        ]
    )
    level = rng.integers(levels, size=n)
    score = ((numbers - numbers.mean(axis=0)) / numbers.std(axis=0)).sum(axis=1)
    score += rng.standard_normal(levels)[level] + rng.standard_normal(n)
    return sparse.csr_matrix(np.column_stack([numbers, np.eye(levels)[level]])), score > 0


def documents(n, d):
    rng = np.random.default_rng(0)
    terms = (d * rng.random(30 * n) ** 3).astype(np.int32)
    X = sparse.csr_matrix((np.ones(30 * n), terms, np.arange(0, 30 * n + 1, 30)), shape=(n, d))
    X.sum_duplicates()
    X = TfidfTransformer().fit_transform(X)
    score = X @ rng.standard_normal(d)
    return X, score + 0.2 * score.std() * rng.standard_normal(n) > np.median(score)


def hinge_optimum(X, y):
    """By Clarabel, in variables of one size. The intercept is free, and C is 1."""
    X, (n, d) = X.toarray(), X.shape
    large = abs(X).max(axis=0) > 1
    scale = np.where(large, X.std(axis=0), 1)
    Z = np.column_stack([(X - large * X.mean(axis=0)) / scale, np.ones(n)])
    eye, settings = sparse.identity(n), clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.diags(np.append(scale**-2, np.zeros(n + 1)), format="csc"),
        np.append(np.zeros(d + 1), np.ones(n)),
        sparse.bmat([[sparse.csr_matrix((1 - 2 * y)[:, None] * Z), -eye], [None, -eye]], "csc"),
        np.append(-np.ones(n), np.zeros(n)),
        [clarabel.NonnegativeConeT(2 * n)],
        settings,
    )
    return solver.solve().obj_val


def exact_objective(model, X, y, weights):
    """Of the stored model on the caller's rows, in rational arithmetic."""
    X = X.toarray() if sparse.issparse(X) else X
    w, b = [Fraction(entry) for entry in model.coef_[0]], Fraction(model.intercept_[0])
    values = [b + sum(Fraction(x) * c for x, c in zip(row, w, strict=True)) for row in X]
    norm = sum(c * c for c in w)
    if isinstance(model, CoreVectorSVR):
        tube = Fraction(float(model.epsilon))
        losses = [max(abs(f - Fraction(t)) - tube, 0) for f, t in zip(values, y, strict=True)]
    else:
        power = 1 if model.loss == "hinge" else 2
        losses = [max(1 - (f if t else -f), 0) ** power for f, t in zip(values, y, strict=True)]
        norm += b * b * bool(model.penalize_intercept)
    if model.C == np.inf:
        return np.inf if any(losses) else float(norm / 2)
    weights = np.ones(len(y)) if weights is None else weights
    return float(norm / 2) + model.C * weights @ np.array(losses, dtype=float)


@pytest.fixture(scope="module")
def unix_time_case():
    X, y = customers(2000)
    return X, y, hinge_optimum(X, y)


@pytest.mark.parametrize("form", ["csr", "dense", "dask"])
@pytest.mark.parametrize("model", [MaxMarginCoreset(), CoreVectorSVM(kernel="linear")], ids=repr)
def test_unix_time_beside_one_hot_columns_reaches_the_optimum(unix_time_case, model, form):
    X, y, optimum = unix_time_case
    X = X if form == "csr" else X.toarray()
    if form == "dask":
        array = pytest.importorskip("dask.array")
        X, y = array.from_array(X, chunks=(1000, -1)), array.from_array(y, chunks=1000)
    certificate = model.fit(X, y).certificate_
    assert certificate.status == "optimal"
    assert certificate.lower <= optimum * (1 + 1e-7)
    assert_allclose(certificate.upper, optimum, rtol=1e-4)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("penalised", [False, True])
def test_a_raw_length_column_beside_tf_idf_adds_few_sweeps(loss, penalised):
    X, y = documents(3000, 1500)
    lengths = np.random.default_rng(1).integers(20, 3000, (3000, 1))
    model = MaxMarginCoreset(loss=loss, penalize_intercept=penalised)
    sweeps, without = model.fit(X, y).n_iter_, model.certificate_
    model.fit(sparse.hstack([X, lengths], "csr"), y)
    assert model.certificate_.status == "optimal"
    assert model.certificate_.lower <= without.upper
    assert model.n_iter_ <= 3 * sweeps


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_the_stored_model_attains_the_upper_bound(seed, hard):
    model, X, y, weights = draw_problem(seed, hard, most_rows=100)
    try:
        certificate = model.fit(X, y, sample_weight=weights).certificate_
    except NotSeparableError:
        assert hard
        return
    assert certificate.status == "optimal"
    objective = exact_objective(model, X, y, weights)
    assert certificate.lower * (1 - 1e-12) <= objective <= certificate.upper * (1 + 1e-12)


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("n", [20, 2000])
def test_a_free_intercept_takes_any_offset(n, offset):
    rng = np.random.default_rng(0)
    X = rng.integers(-50, 50, (n, 4)) * 1.0
    y = X.sum(axis=1) + 30 * rng.standard_normal(n) > 0
    near, far = (MaxMarginCoreset().fit(rows, y).certificate_ for rows in (X, X + offset))
    assert far.status == "optimal"
    assert_allclose(far.upper, near.upper, rtol=2e-4)


def test_a_penalised_intercept_far_from_the_rows_still_separates_them():
    X = 1.6e12 + np.array([[0.0], [10], [30], [40]])
    model = MaxMarginCoreset(C=np.inf, penalize_intercept=True).fit(X, [0, 0, 1, 1])
    assert_allclose(model.coef_, [[0.1]], rtol=1e-3)


@pytest.mark.parametrize("intercept", [False, True])
def test_sweeps_and_newton_agree_on_tall_sparse_rows_with_a_small_support(intercept):
    X, y = documents(6000, 120)
    y = X[:, 5].toarray().ravel() + X[:, 60].toarray().ravel() > 0.45
    model = MaxMarginCoreset(fit_intercept=intercept)
    swept, solved = (model.fit(rows, y).certificate_ for rows in (X, X.toarray()))
    assert swept.status == solved.status == "optimal"
    assert max(swept.lower, solved.lower) <= min(swept.upper, solved.upper)


@pytest.mark.parametrize("form", [np.asarray, np.float32, np.asfortranarray, sparse.csr_matrix])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (33, 6), (3000, 23), (700, 101), (50, 300)])
def test_curvature_is_the_sum_of_outer_products(n, d, form):
    rng = np.random.default_rng(0)
    X = rng.integers(-3, 4, (n, d)) * 1.0
    weights, targets, total = -rng.random(n), rng.standard_normal(n), np.ones((d + 5, d + 3))
    add_curvature(total, Rows(form(X)), weights, targets, ThreadPool())
    Z = np.column_stack([X, np.ones(n), targets])
    expected = 1 + Z.T @ (weights[:, None] * Z)
    assert_allclose(np.tril(total[: d + 2, : d + 1]), np.tril(expected[:, :-1]), atol=1e-9)
