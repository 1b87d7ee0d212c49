"""Which species of iris can a hyperplane separate? Prove the answer either way."""

import itertools

import numpy as np
from sklearn.datasets import load_iris

from skmeb import EnclosingHull, MaxMarginCoreset, NotSeparableError, polytope_distance

iris = load_iris()
X, species = iris.data, iris.target_names[iris.target]

for pair in itertools.combinations(iris.target_names, 2):
    first, second = (X[species == name] for name in pair)
    print(
        f"{pair[0]} and {pair[1]}: hulls {polytope_distance(first, second).distance:.4f} cm apart"
    )
    rows = np.isin(species, pair)
    try:
        model = MaxMarginCoreset(C=np.inf).fit(X[rows], species[rows])
    except NotSeparableError as error:
        inside = [EnclosingHull().fit(side).predict([error.witness])[0] for side in (first, second)]
        print(f"  not separable: {error.witness.round(3)} is in both hulls: {min(inside) == 1}")
    else:
        print(f"  margin {model.margin_:.4f} cm, half of that, held by {len(model.support_)} rows")
