"""The displays draw the fitted model: their artists are checked against its own predictions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_moons
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skmeb import (
    Cellwise,
    CoreVectorSVM,
    CoreVectorSVMCV,
    CoreVectorSVR,
    EnclosingHull,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
    MinimumEnclosingBallCV,
    MinimumEnclosingEllipsoid,
    svm,
)
from skmeb.plot import BoundaryDisplay, ConvergenceDisplay
from tests.support.child import run_python

pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.usefixtures("no_windows")

X, Y = make_moons(80, noise=0.1, random_state=0)
CLOUD = np.random.default_rng(0).standard_normal((60, 3)) @ [[3, 1, 0], [0, 2, 1], [1, 0, 1]]
WITH_REDUNDANT_FACE = ([[1, 0], [0, 1], [-1, -1], [1, 1]], [1, 2, 1, 50])


@pytest.mark.parametrize(
    "model",
    [
        MinimumEnclosingBall(),
        MinimumEnclosingBall(nu=0.2),
        MinimumEnclosingEllipsoid(),
        MinimumEnclosingEllipsoid(nu=0.2),
        EnclosingPolytope(nu=0.2),
        EnclosingPolytope(shape="simplex"),
        EnclosingPolytope(shape="simplex", rotate=True),
        EnclosingPolytope(shape=WITH_REDUNDANT_FACE),
        EnclosingHull(),
    ],
    ids=repr,
)
def test_outline_encloses_what_the_model_accepts(model):
    outline = BoundaryDisplay.from_estimator(model.fit(X), X).boundary_.get_path()
    queries = np.random.default_rng(0).uniform(-2, 3, (300, 2))
    assert_array_equal(outline.contains_points(queries), model.predict(queries) == 1)
    assert_allclose(model.decision_function(outline.vertices), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "sides"),
    [
        (MinimumEnclosingBall(), None),
        (MinimumEnclosingEllipsoid(nu=0.1), None),
        (EnclosingPolytope(), [4] * 6),
        (EnclosingPolytope(rotate=True), [4] * 6),
        (EnclosingPolytope(shape="simplex"), [3] * 4),
        (EnclosingHull(), None),
    ],
    ids=repr,
)
def test_faces_in_space_lie_on_the_boundary(model, sides):
    display = BoundaryDisplay.from_estimator(model.fit(CLOUD), CLOUD)
    display.figure_.canvas.draw()
    corners = np.vstack(display.faces)
    assert_allclose(model.decision_function(corners), 0, atol=1e-8)
    assert sides is None or [len(face) for face in display.faces] == sides
    low, high = np.reshape(display.ax_.get_w_lims(), (3, 2)).T
    assert (low <= corners).all() and (corners <= high).all()


@pytest.mark.parametrize("rank", [0, 1, 2])
@pytest.mark.parametrize("model", [MinimumEnclosingEllipsoid(), EnclosingHull()], ids=repr)
def test_flat_shape_in_space_is_drawn_in_its_flat(model, rank):
    rows = CLOUD * (np.arange(3) < rank) + 1
    display = BoundaryDisplay.from_estimator(model.fit(rows), rows)
    display.figure_.canvas.draw()
    assert_allclose(np.vstack(display.faces)[:, rank:], 1)


def test_ellipse_of_columns_in_unlike_units_is_not_a_sliver():
    rows = X * [1e6, 1]
    display = BoundaryDisplay.from_estimator(MinimumEnclosingEllipsoid().fit(rows), rows)
    assert display.ax_.get_aspect() == "auto"


def test_axes_of_the_wrong_dimension_are_refused():
    with pytest.raises(ValueError, match="projection"):
        BoundaryDisplay.from_estimator(EnclosingHull().fit(CLOUD), CLOUD, ax=pyplot.gca())


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (MinimumEnclosingBall(kernel="rbf", nu=0.1), [0]),
        (MaxMarginCoreset(), [-1, 0, 1]),
        (CoreVectorSVM(C=10), [-1, 0, 1]),
    ],
    ids=repr,
)
def test_contours_follow_the_decision_function(model, levels):
    display = BoundaryDisplay.from_estimator(model.fit(X, Y), X, Y)
    for level, path in zip(levels, display.boundary_.get_paths(), strict=True):
        assert len(path.vertices)
        assert_allclose(model.decision_function(path.vertices), level, atol=1e-2)
    assert_array_equal(display.support_.get_offsets(), X[model.support_])


def test_rows_are_coloured_by_class():
    labels = np.array(["a", "b"])[Y]
    display = BoundaryDisplay.from_estimator(CoreVectorSVM().fit(X, labels), X, labels)
    colours = display.points_.get_facecolors()
    assert_array_equal((colours == colours[0]).all(axis=1), labels == labels[0])


@pytest.mark.parametrize(
    "rows",
    [pd.DataFrame(X, columns=["a", "b"]), pl.DataFrame(X, ["a", "b"]), sparse.csr_matrix(X)],
    ids=["pandas", "polars", "sparse"],
)
def test_other_forms_of_rows_give_the_same_picture(rows):
    first, second = (
        BoundaryDisplay.from_estimator(CoreVectorSVM().fit(form, Y), form, grid_resolution=20)
        for form in (X, rows)
    )
    assert_allclose(second.grid, first.grid, atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "corners"),
    [
        ([[1, 2]], {(1, 2)}),
        ([[0, 1], [0, 3], [0, 0]], {(0, 0), (0, 3)}),
        ([[0, 0], [4, 0], [1, 1], [0, 4]], {(0, 0), (4, 0), (0, 4)}),
    ],
)
def test_support_of_a_hull_is_its_corners(rows, corners):
    display = BoundaryDisplay.from_estimator(EnclosingHull().fit(rows), rows)
    assert set(map(tuple, display.support_.get_offsets().tolist())) == corners


@pytest.mark.parametrize("model", [MinimumEnclosingBall(), EnclosingPolytope()], ids=repr)
def test_shape_of_one_point_is_that_point(model):
    display = BoundaryDisplay.from_estimator(model.fit([[1, 2]]), [[1, 2]])
    assert_allclose(display.outline - [1, 2], 0, atol=1e-12)


def test_plot_draws_again_on_the_given_axes():
    display = BoundaryDisplay.from_estimator(MinimumEnclosingBall().fit(X), X)
    figure, ax = pyplot.subplots()
    assert display.plot(ax, color="red") is display
    assert display.figure_ is figure and display.ax_ is ax and display.boundary_ in ax.patches
    assert display.boundary_.get_edgecolor() == (1, 0, 0, 1)


@pytest.mark.parametrize(
    ("model", "rows", "labels", "error", "message"),
    [
        (CoreVectorSVR(), X, Y, TypeError, "not a CoreVectorSVR"),
        (make_pipeline(CoreVectorSVM()), X, Y, TypeError, "last step"),
        (CoreVectorSVM(), np.hstack([X, X]), Y, ValueError, "4 features"),
        (CoreVectorSVM(), np.c_[X, Y], Y, ValueError, "only for 2"),
        (CoreVectorSVM(), X, np.arange(80) % 3, ValueError, "3 classes"),
        (CoreVectorSVM(kernel="precomputed"), X @ X.T, Y, ValueError, "precomputed"),
    ],
)
def test_model_that_cannot_be_drawn_is_refused(model, rows, labels, error, message):
    with pytest.raises(error, match=message):
        BoundaryDisplay.from_estimator(model.fit(rows, labels), rows)


def test_wrong_arguments_are_refused_before_a_figure_opens():
    model = CoreVectorSVM().fit(X, Y)
    with pytest.raises(NotFittedError):
        BoundaryDisplay.from_estimator(CoreVectorSVM(), X)
    with pytest.raises(ValueError, match="training rows"):
        BoundaryDisplay.from_estimator(model, X[:5])
    with pytest.raises(ValueError, match="5 labels"):
        BoundaryDisplay.from_estimator(model, X, Y[:5])
    with pytest.raises(ValueError, match="grid_resolution"):
        BoundaryDisplay.from_estimator(model, X, grid_resolution=1)
    with pytest.raises(ValueError, match="outline or a grid"):
        BoundaryDisplay(points=X, support=X).plot()
    with pytest.raises(ValueError, match="kind"):
        ConvergenceDisplay.from_estimator(model, kind="both")
    with pytest.raises(TypeError, match="history_"):
        ConvergenceDisplay.from_estimator(EnclosingHull().fit(X))
    assert not pyplot.get_fignums()


def test_lines_are_the_bounds_of_the_history():
    model = MinimumEnclosingBall(solver="excessive_gap", tol=1e-4).fit(X)
    upper, lower = ConvergenceDisplay.from_estimator(model).lines_
    assert_array_equal(lower.get_xydata(), model.history_[:, [0, 1]])
    assert_array_equal(upper.get_xydata(), model.history_[:, [0, 2]])
    (gap,) = ConvergenceDisplay.from_estimator(model, kind="gap", name="ball").lines_
    assert gap.get_ydata()[-1] == model.certificate_.gap
    assert (gap.get_label(), gap.axes.get_yscale()) == ("ball", "log")


@pytest.mark.parametrize(
    ("history", "gaps"),
    [
        ([[1, 0, np.inf], [2, 1, 3], [3, 2, 2]], [np.nan, 2, np.nan]),
        ([[1, -np.inf, 1]], [np.nan]),
    ],
)
def test_infinite_and_closed_gaps_are_left_out(history, gaps):
    display = ConvergenceDisplay(history=np.array(history)).plot(kind="gap")
    display.figure_.canvas.draw()
    assert_array_equal(display.lines_[0].get_ydata(), gaps)


def test_only_drawing_needs_matplotlib_and_the_error_names_the_extra():
    printed = run_python("""
        import sys
        sys.modules["matplotlib"] = None
        from skmeb import MinimumEnclosingBall
        from skmeb.plot import ConvergenceDisplay
        try:
            ConvergenceDisplay.from_estimator(MinimumEnclosingBall().fit([[0], [1]]))
        except ImportError as error:
            print(error)
    """)
    assert "extra [plot]" in printed


@pytest.mark.parametrize(
    "model, support",
    [
        (CoreVectorSVMCV(Cs=[1, 10], gammas=[1]), lambda model: model.best_estimator_.support_),
        (MinimumEnclosingBallCV(), lambda model: model.best_estimator_.support_),
        (MinimumEnclosingBallCV(kernel="linear"), lambda model: model.best_estimator_.support_),
        (svm.SVC(), lambda model: model.support_),
        (svm.OneClassSVM(nu=0.1), lambda model: model.support_),
        (svm.LinearSVC(), lambda model: []),
    ],
    ids=["search", "detector", "linear-detector", "SVC", "OneClassSVM", "LinearSVC"],
)
def test_searches_and_drop_in_classes_are_drawn_at_their_own_threshold(model, support):
    display = BoundaryDisplay.from_estimator(model.fit(X, Y), X, Y)
    zero = display.boundary_.get_paths()[list(display.boundary_.levels).index(0)]
    assert len(zero.vertices) > 100
    assert_allclose(model.decision_function(zero.vertices), 0, atol=5e-3)
    assert_array_equal(display.support, X[support(model)])


def test_cells_are_drawn_with_the_support_of_each():
    model = Cellwise(svm.SVC(), cell_size=50).fit(X, Y)
    display = BoundaryDisplay.from_estimator(model, X, Y, grid_resolution=30)
    xx0, xx1, values = display.grid
    queries = np.column_stack([xx0.ravel(), xx1.ravel()])
    assert_array_equal(values.ravel() > 0, model.predict(queries))
    vectors = np.vstack([cell.support_vectors_ for cell in model.estimators_])
    assert len(model.estimators_) > 1
    assert_array_equal(np.unique(display.support, axis=0), np.unique(vectors, axis=0))


def test_detector_that_flags_nothing_has_no_boundary():
    with pytest.warns(UserWarning, match="flags nothing"):
        model = MinimumEnclosingBallCV().fit(X[:10])
    with pytest.raises(ValueError, match="too few rows"):
        BoundaryDisplay.from_estimator(model, X[:10])
