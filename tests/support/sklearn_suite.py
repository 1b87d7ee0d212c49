"""A pytest plugin that runs scikit-learn's installed SVM tests on the classes of skmeb.svm.

    pytest -p tests.support.sklearn_suite --pyargs sklearn.svm.tests.test_svm -k oneclass

With `--outcomes FILE`, it writes each test's outcome, and which of the classes it builds.
"""

import functools
import json
from pathlib import Path

import pytest
import sklearn.svm

import skmeb.svm

MODULES = ["sklearn.svm.tests.test_svm", "sklearn.svm.tests.test_sparse"]

built, outcomes = set(), {}


def note_construction(cls):
    construct = cls.__init__

    @functools.wraps(construct)
    def noting(self, *arguments, **keywords):
        built.add(cls.__name__)
        construct(self, *arguments, **keywords)

    cls.__init__ = noting


def pytest_addoption(parser):
    parser.addoption("--outcomes", type=Path)


def pytest_configure():
    for name in skmeb.svm.__all__:
        note_construction(getattr(skmeb.svm, name))
        setattr(sklearn.svm, name, getattr(skmeb.svm, name))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    built.clear()
    record = outcomes[f"{item.path.stem}::{item.name}"] = {"error": None}
    try:
        return (yield)
    except (Exception, pytest.fail.Exception) as error:
        record["error"] = f"{type(error).__name__}: {error}"
        raise
    finally:
        record["classes"] = sorted(built)


def pytest_sessionfinish(session):
    if path := session.config.getoption("outcomes"):
        path.write_text(json.dumps(outcomes))
