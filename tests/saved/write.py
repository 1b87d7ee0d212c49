"""Write the fixtures of a new saved-model format: python -m tests.saved.write format-3

Run it under the lowest supported dependency versions: their pickles load in later versions, but
not the reverse. A folder that has been released is never rewritten.
"""

import argparse
import json
import pickle
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

import skmeb
from skmeb import svm
from tests.support.catalogue import MAIN, make
from tests.support.datasets import make_data, random_shape

METHODS = ["predict", "decision_function", "score_samples", "project", "predict_proba", "p_values"]
NAMES = [*MAIN, "ball-poly-soft", "cube-soft", "linear-multiclass", "linear-hard", "svm-linear"]


# Estimators outside the catalogue, and the kind of data that each takes.
OTHERS = {
    "svm-cv": (skmeb.CoreVectorSVMCV(Cs=[1, 10], gammas=[0.3], cv=2), "multiclass"),
    "svr-cv": (skmeb.CoreVectorSVRCV(Cs=[1, 10], gammas=[0.3], epsilons=[0.1], cv=2), "regression"),
    "ball-cv": (skmeb.MinimumEnclosingBallCV(false_alarm_rate=0.1), "enclose"),
    "ellipsoid": (skmeb.MinimumEnclosingEllipsoid(), "enclose"),
    "ellipsoid-soft": (skmeb.MinimumEnclosingEllipsoid(nu=0.2), "enclose"),
    "drop-in-svc": (svm.SVC(probability=True, random_state=0), "multiclass"),
    "drop-in-svr": (svm.SVR(), "regression"),
    "drop-in-linear-svc": (svm.LinearSVC(), "multiclass"),
    "drop-in-nu-svc": (svm.NuSVC(probability=True, random_state=0), "multiclass"),
    "drop-in-nu-svr": (svm.NuSVR(), "regression"),
    "drop-in-linear-svr": (svm.LinearSVR(), "regression"),
    "auto-svc": (skmeb.AutoSVC(), "multiclass"),
    "auto-svr": (skmeb.AutoSVR(), "regression"),
    "cells": (skmeb.Cellwise(skmeb.CoreVectorSVR(), cell_size=20), "regression"),
    "cells-cv": (
        skmeb.Cellwise(skmeb.CoreVectorSVMCV(Cs=[1, 10], gammas=[0.3]), cell_size=20),
        "multiclass",
    ),
    "drop-in-one-class": (svm.OneClassSVM(), "enclose"),
}


def fitted_models():
    """Yield a name, a fitted model and queries for it."""
    queries = 1.5 * make_data("enclose", 8, seed=1)[0]
    for name in NAMES:
        model, X, y = make(name, 30)
        yield name, model.fit(X, y), queries
    model, X, y = make("svm-multiclass", 30)
    yield "svm-text-labels", model.fit(X, np.array(["a", "b", "c"])[y]), queries
    model, X, y = make("svm-laplacian", 30, density=0.5)
    yield "svm-sparse", model.fit(sparse.csr_matrix(X), y), queries
    model, X, y = make("svm", 30, kernel="precomputed")
    yield "svm-precomputed", model.fit(rbf_kernel(X), y), rbf_kernel(queries, X)
    model, X, _ = make("cube", 30, shape=random_shape(3, 4))
    yield "custom-shape", model.fit(X), queries
    yield "cube-turned", skmeb.EnclosingPolytope(rotate=True).fit(X[:, :3]), queries[:, :3]
    for name, (model, task) in OTHERS.items():
        yield name, model.fit(*make_data(task, 30)), queries
    model, X, y = make("svm-linear", 30, 400, density=0.02)
    yield "svm-linear-wide", model.fit(sparse.csr_matrix(X), y), X[:2]


def describe(model, queries):
    methods = [name for name in METHODS if hasattr(model, name)]
    record = {
        "parameters": sorted(model.get_params()),
        "queries": queries.tolist(),
        "outputs": {name: getattr(model, name)(queries).tolist() for name in methods},
    }
    if hasattr(model, "certificate_"):
        fields = ["lower", "upper", "status"]
        record["certificate"] = {name: getattr(model.certificate_, name) for name in fields}
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a new folder beside this script, such as format-3")
    folder = Path(__file__).parent / parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder.name} exists, and saved fixtures are never rewritten")
    fits = [(name, model, describe(model, queries)) for name, model, queries in fitted_models()]
    folder.mkdir()
    for name, model, record in fits:
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        (folder / f"{name}.json").write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    main()
