"""Tools that look at a class find in the drop-ins scikit-learn's types, and only skmeb's code."""

import ast
import inspect
import pickle

import numpy as np
import pytest
import sklearn.svm
from sklearn.base import BaseEstimator

import skmeb
import skmeb.plot
import skmeb.svm
from skmeb.svm._base import DropIn, shell_of

X = np.random.default_rng(0).normal(size=(40, 3))
y = (X[:, 0] > 0).astype(int)
PUBLIC = [
    getattr(module, name) for module in (skmeb, skmeb.svm, skmeb.plot) for name in module.__all__
]


def test_every_estimator_of_sklearn_svm_has_a_drop_in():
    classes = [name for name in sklearn.svm.__all__ if inspect.isclass(getattr(sklearn.svm, name))]
    assert sorted(skmeb.svm.__all__) == sorted(classes)


@pytest.mark.parametrize("name", skmeb.svm.__all__)
def test_drop_in_is_an_instance_of_its_own_original_only(name):
    model = getattr(skmeb.svm, name)()
    for module in (sklearn.svm, skmeb.svm):
        assert [n for n in skmeb.svm.__all__ if isinstance(model, getattr(module, n))] == [name]


@pytest.mark.parametrize("name", skmeb.svm.__all__)
def test_nothing_of_libsvm_or_liblinear_is_inherited(name):
    model = getattr(skmeb.svm, name)().fit(X, y)
    foreign = [
        base
        for base in type(model).__mro__
        if base.__module__.startswith(("sklearn.svm", "sklearn.linear_model"))
    ]
    inherited = {key for base in foreign for key in vars(base)} - {"__dict__", "__weakref__"}
    assert {"fit", "predict"} <= inherited
    for key in inherited:
        owner = next(base for base in type(model).__mro__ if key in vars(base))
        assert owner not in foreign or not callable(vars(owner)[key]) and key[:2] == "__", key
    ours = [base for base in type(model).__mro__ if base.__module__.startswith("skmeb")]
    assert type(model).__mro__[: len(ours)] == tuple(ours) and ours[-1].__name__ == f"{name}Shell"
    for key in ("_dense_fit", "_decision_function", "_predict_proba_lr", "_impl", "probA_"):
        assert not hasattr(model, key)
    assert b"sklearn" not in pickle.dumps(model)


def test_what_a_later_scikit_learn_adds_is_hidden_too():
    class Later(BaseEstimator):
        def solve(self):
            return "libsvm"

        def __getstate__(self):
            return {"solver": "libsvm"}

    class Ours(DropIn, shell_of(Later)):
        pass

    assert isinstance(Ours(), Later) and not hasattr(Ours(), "solve")
    assert "solver" not in Ours().__getstate__()


@pytest.mark.parametrize("public", [*filter(inspect.isclass, PUBLIC)], ids=lambda cls: cls.__name__)
def test_source_of_every_public_class_is_found(public):
    (definition,) = ast.parse(inspect.getsource(public)).body
    assert definition.name == public.__name__
    assert ast.get_docstring(definition).split("\n")[0] == public.__doc__.split("\n")[0]
    assert "._" not in public.__module__ or public.__module__.startswith("skmeb.plot")
