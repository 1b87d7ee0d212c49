"""The automatic models export to ONNX for numeric input."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skmeb import AutoSVC, AutoSVR
from skmeb._auto import base
from tests.estimators.test_automatic import one_fold  # noqa: F401
from tests.integration.test_onnx import assert_same_answers, draw, run


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("kind", [AutoSVC, AutoSVR])
def test_graph_answers_as_the_model_does_on_rows_with_gaps(kind, cells, monkeypatch):
    if cells:
        for name in ("_UNDIVIDED_ROWS", "_CELL_ROWS"):
            monkeypatch.setattr(base, name, 60)
    X, y, queries = draw(kind())
    X[::5, 0] = queries[::3, 0] = queries[::4, 1] = np.nan
    model = kind().fit(X, y)
    assert_same_answers(model, 2 * queries)
    assert_same_answers(model, queries, target_opset=13)
    if kind is AutoSVC:
        single = queries.astype(np.float32)
        assert_array_equal(run(model, single, options={})[0], model.predict(single))


def test_text_columns_are_refused_by_name():
    X, y, _ = draw(AutoSVR(), n=20)
    rows = X.astype(object)
    rows[:, 1] = np.where(X[:, 1] > 0, "yes", "no")
    with pytest.raises(NotImplementedError, match=r"columns \[1\]"):
        run(AutoSVR().fit(rows, y), X)
