"""AutoSVC and AutoSVR take a table as it comes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmeb import AutoSVC, AutoSVR
from tests.estimators.test_automatic import one_fold  # noqa: F401


def draw(n, seed=0):
    rng = np.random.default_rng(seed)
    size, town, member = rng.lognormal(size=n), rng.integers(4, size=n), rng.random(n) < 0.5
    unknown = rng.random(n) < 0.2
    y = np.where(unknown, 3, np.log(size)) + 2 * (town % 2) + member + 0.1 * rng.normal(size=n)
    columns = {
        "size": np.where(unknown, np.nan, size).tolist(),
        "town": [["Ayr", "Bath", "Cork", None][k] for k in town],
        "member": member.tolist(),
        "id": [f"row {seed}-{k}" for k in range(n)],
        "constant": [7] * n,
        "empty": [None] * n,
    }
    return columns, y


@pytest.fixture(scope="module")
def model():
    columns, y = draw(200)
    return AutoSVR().fit(pd.DataFrame(columns), y)


def test_text_gaps_and_booleans_are_used_and_ids_are_not(model):
    columns, y = draw(500, seed=1)
    assert model.score(pd.DataFrame(columns), y) > 0.95
    assert model.feature_names_in_.tolist() == list(columns)
    assert_array_equal(model.feature_importances_ > 0, [True] * 3 + [False] * 3)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_every_form_of_a_table_gives_the_same_model(model):
    polars = pytest.importorskip("polars")
    columns, y = draw(200)
    frame = pd.DataFrame(columns)
    expected, before = model.predict(frame), frame.copy()
    typed = polars.DataFrame(columns).with_columns(polars.col("town").cast(polars.Categorical))
    forms = [frame.astype({"town": "category"}), frame.convert_dtypes(), frame.astype(object)]
    forms += [frame.to_numpy(), frame.to_numpy().tolist(), polars.DataFrame(columns), typed]
    for form in forms:
        assert_array_equal(model.predict(form), expected)
    assert_array_equal(AutoSVR().fit(typed, y).predict(frame), expected)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame), expected)
    pd.testing.assert_frame_equal(frame, before)


def test_unseen_categories_and_new_gaps_give_a_prediction_between_the_known(model):
    rows = pd.DataFrame(draw(5)[0]).assign(size=1.0, member=[True] * 3 + [None, False])
    rows["town"] = ["Ayr", "Bath", "Derby", "Ayr", "Ayr"]
    ayr, bath, derby, gap, other = model.predict(rows)
    assert ayr - 0.3 < derby < bath + 0.3
    assert other <= gap <= ayr
    assert_allclose(model.predict(rows[2:3]), derby)
    assert np.isfinite(model.predict(rows.assign(town=np.nan, size=None))).all()


def test_many_categories_are_told_apart_without_giving_the_target_away():
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(80, size=(1600, 2)), rng.random(80) < 0.5
    frame = pd.DataFrame(codes, columns=["shop", "noise"]).astype("category")
    y = effects[codes[:, 0]] ^ (rng.random(1600) < 0.05)
    model = AutoSVC().fit(frame[:600], y[:600])
    assert model.score(frame[600:], y[600:]) > 0.9
    assert_array_equal(model.predict(frame.astype(float)), model.predict(frame))
    assert AutoSVC(cv=3).fit(frame[["noise"]][:400], np.arange(400) % 2).best_score_ < 0.57


def test_numbers_that_were_read_as_text_are_numbers():
    x = np.random.default_rng(0).normal(size=100)
    x[::9] = 5
    text = np.where(x == 5, "?", x.astype(str))[:, None]
    assert AutoSVR().fit(text[:60], x[:60]).score(text[60:], x[60:]) > 0.9


def test_intervals_are_categories_and_subnormal_numbers_are_zeros():
    x = np.random.default_rng(0).normal(size=40)
    frame = pd.DataFrame({"band": pd.cut(x, [-9, 0, 9]), "underflow": 1e-315 * x**2})
    assert AutoSVC().fit(frame, x > 0).score(frame, x > 0) == 1


def test_table_of_ids_and_constants_gives_the_constant_model():
    model = AutoSVC().fit(
        pd.DataFrame({"a": list("abcdefghijklmnopqrst"), "b": 1.0}), np.arange(20) < 5
    )
    assert not model.predict(pd.DataFrame({"a": ["y"], "b": 2.0}))[0]
    assert model.feature_importances_.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    "values",
    [pd.date_range("2020", periods=9), [[1, 2]] * 9, [{}] * 9, [1j] * 9, [np.inf] + [1] * 8],
    ids=["dates", "lists", "dicts", "complex", "infinity"],
)
def test_column_that_cannot_be_used_is_named(values):
    with pytest.raises((TypeError, ValueError), match="Column 'odd'"):
        AutoSVR().fit(pd.DataFrame({"fine": range(9), "odd": values}), np.arange(9))


def test_text_in_a_column_of_numbers_is_named(model):
    with pytest.raises(ValueError, match="Column 'size'.*should hold numbers"):
        model.predict(pd.DataFrame(draw(3)[0]).assign(size="large"))
