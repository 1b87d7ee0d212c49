"""Saved models predict the same, hold only their support, and load in every later release."""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skmeb.svm
from skmeb._estimators.base import FORMAT
from tests.support.catalogue import SOLVERS, VARIANTS, make, output

SAVED = Path(__file__).parents[1] / "saved"
FIXTURES = sorted(SAVED.glob("format-*/*.json"))


@pytest.mark.parametrize("name", VARIANTS)
def test_round_trip_predicts_bit_for_bit_the_same(name, tmp_path):
    model, X, y = make(name, 350)
    expected = output(model.fit(X, y), 2 * X)
    joblib.dump(model, tmp_path / "model")
    copies = [joblib.load(tmp_path / "model", mmap_mode=mode) for mode in (None, "r")]
    for copy in [pickle.loads(pickle.dumps(model)), *copies]:
        assert_array_equal(output(copy, 2 * X), expected)
        assert getattr(copy, "certificate_", None) == getattr(model, "certificate_", None)


@pytest.mark.parametrize("name", SOLVERS)
def test_saved_model_holds_its_support_and_not_the_training_set(name):
    model, X, _ = make(name, 4000)
    y = np.arange(len(X)) % 2
    X = np.repeat(X + 5 * y[:, None], 10, axis=1)
    support_bytes = X[model.fit(X, y).support_].nbytes
    assert len(pickle.dumps(model)) < 1.5 * support_bytes + 60_000 < X.nbytes / 2


def test_every_format_has_fixtures():
    assert {path.parent.name for path in FIXTURES} == {f"format-{n + 1}" for n in range(FORMAT)}


def test_every_estimator_has_a_fixture_in_the_current_format():
    saved = (SAVED / f"format-{FORMAT}").glob("*.pickle")
    public = [getattr(module, name) for module in (skmeb, skmeb.svm) for name in module.__all__]
    classes = {type(pickle.loads(path.read_bytes())) for path in saved}
    assert classes == {each for each in public if hasattr(each, "fit")}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_model_saved_by_an_earlier_release_gives_its_recorded_outputs(path):
    record = json.loads(path.read_text())
    model = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for method, expected in record["outputs"].items():
        result = getattr(model, method)(np.array(record["queries"]))
        if result.dtype.kind == "f":
            assert_allclose(result, expected, rtol=1e-8, atol=1e-9, err_msg=method)
        else:
            assert_array_equal(result, expected, err_msg=method)
    if "certificate" in record:
        assert {key: getattr(model.certificate_, key) for key in record["certificate"]} == (
            record["certificate"]
        )
    assert set(record["parameters"]) <= set(model.get_params())
