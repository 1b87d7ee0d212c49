"""A model that an earlier release saved loads whole, and can be fitted again."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.metrics.pairwise import rbf_kernel

from tests.support.catalogue import output

FILES = sorted((Path(__file__).parents[1] / "saved").glob("format-[12]/*.pickle"))
# A detector of format 2 was fitted on all its rows, and keeps that setting. The default samples.
KEPT_BEHAVIOUR = {"MinimumEnclosingBallCV": {"max_samples": None}}


class Record:
    """Takes a saved state as it is, with no migration."""


class RawUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        estimator = module in ("skmeb", "skmeb.svm") and name != "Certificate"
        return Record if estimator else super().find_class(module, name)


@pytest.fixture(params=FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def saved(request):
    """The loaded model, with the parameters and the fitted attributes that the file holds."""
    data = request.param.read_bytes()
    state = vars(RawUnpickler(io.BytesIO(data)).load())
    assert request.param.parent.name == f"format-{state['_format']}"
    public = {name: value for name, value in state.items() if name[0] != "_"}
    parameters = {name: value for name, value in public.items() if name[-1] != "_"}
    attributes = {name: value for name, value in public.items() if name[-1] == "_"}
    model = pickle.loads(data)
    return model, parameters | KEPT_BEHAVIOUR.get(type(model).__name__, {}), attributes


def training_data(model):
    rng = np.random.default_rng(0)
    y = np.arange(45) % (len(model.classes_) if is_classifier(model) else 2)
    precomputed = getattr(model, "kernel", None) == "precomputed"
    d = 4 if precomputed else model.n_features_in_
    X = rng.normal(size=(45, d)) + 9 * np.eye(3, d)[y]
    if precomputed:
        X = rbf_kernel(X, gamma=0.1)
    return X, model.classes_[y] if is_classifier(model) else y


def test_parameters_are_kept_and_new_ones_have_their_defaults(saved):
    model, parameters, _ = saved
    fresh = type(model)(**parameters)
    assert_equal(model.get_params(), fresh.get_params())
    assert_equal(clone(model).get_params(), fresh.get_params())
    assert repr(model) == repr(fresh)
    assert type(model).__name__ in model._repr_html_()


def assert_holds(model, attributes):
    for name, expected in attributes.items():
        value = getattr(model, name)
        if isinstance(expected, Record):  # a search's own model
            held = vars(expected).items()
            assert_holds(value, {key: each for key, each in held if key[0] != "_"})
            continue
        assert type(value) is type(expected), name
        if sparse.issparse(expected):
            value, expected = value.toarray(), expected.toarray()
        assert_equal(value, expected, err_msg=name)


def test_every_attribute_keeps_its_value_and_type(saved):
    model, _, attributes = saved
    assert len(attributes) >= (4 if type(model).__module__ == "skmeb" else 1)
    for loaded in (model, pickle.loads(pickle.dumps(model))):
        assert_holds(loaded, attributes)


def missing_attributes(model, fresh):
    names = [name for name in dir(fresh) if name[0] != "_" and hasattr(fresh, name)]
    return [name for name in names if not hasattr(model, name)]


def test_it_has_every_attribute_of_a_new_fit(saved):
    model, _, _ = saved
    fresh = clone(model).fit(*training_data(model))
    assert missing_attributes(model, fresh) == []
    if hasattr(fresh, "best_estimator_"):
        assert missing_attributes(model.best_estimator_, fresh.best_estimator_) == []


@pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])
def test_refit_gives_the_model_of_a_new_estimator(saved, warm):
    model, parameters, _ = saved
    X, y = training_data(model)
    if warm and "warm_start" in parameters:
        model.set_params(warm_start=True)
    expected = output(type(model)(**parameters).fit(X, y), X)
    assert_allclose(output(model.fit(X, y), X), expected, atol=1e-5 if warm else 0)
