"""SearchDisplay draws what `cv_results_` holds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmeb import CoreVectorSVM
from skmeb.plot import SearchDisplay
from tests.estimators.test_search import split_scores, tuner
from tests.support.datasets import make_data

pyplot = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.usefixtures("no_windows")


def test_cells_hold_the_best_over_epsilon_and_marks_are_in_place():
    model = tuner("regression", Cs=[0.01, 1, 10], epsilons=[0.1, 0.3], search="race")
    display = SearchDisplay.from_estimator(make_pipeline(model).fit(*make_data("regression", 150)))
    means = model.cv_results_["mean_test_score"].reshape(3, 2, 2)
    assert_array_equal(display.image_.get_array(), means.max(axis=1).T)
    dropped, best = (line.get_xydata().astype(int) for line in display.ax_.lines)
    assert display.scores_[best[0, 1], best[0, 0]] == model.best_score_
    assert np.isnan(split_scores(model)[-1, :4]).all() and [0, 0] in dropped.tolist()


def test_grid_search_is_drawn_and_a_plain_model_is_refused():
    X, y = make_data("binary")
    search = GridSearchCV(CoreVectorSVM(), {"C": [1, 10]}, cv=2).fit(X, y)
    assert SearchDisplay.from_estimator(search, colorbar=False).scores_.shape == (1, 2)
    with pytest.raises(TypeError, match="cv_results_"):
        SearchDisplay.from_estimator(search.best_estimator_)
