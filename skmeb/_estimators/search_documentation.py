"""The parts of a docstring that the supervised searches share."""

from skmeb._estimators.documentation import documenting

_PARTS = {
    "$search_parameters": """\
gammas : sequence of float, default=None
    Values of ``gamma``, for a kernel that has it. None starts from five values, half a decade
    apart, around one over the summed variance of the features.
cv : int, splitter or iterable of splits, default=None
    As in ``GridSearchCV``, but None is five shuffled folds with a fixed seed, in which the
    copies of a row are held out together.
scoring : str or callable, default=None
    As in ``GridSearchCV``, with one metric. None is accuracy, or R^2 for regression. If wild
    targets make up most of the variance, None chooses by a robust loss, and reports R^2.
search : {"race", "full"}, default="race"
    "full" scores every candidate on every fold. "race" drops those that are clearly behind,
    which is a heuristic: it can miss the best by a little.
kernel : str or callable, default="rbf"
    "linear", "rbf", "poly", "laplacian", "sigmoid", "precomputed" or a function of two sets
    of rows.
degree : int, default=3
    Degree of the "poly" kernel.
coef0 : float, default=0.0
    Constant term of the "poly" and "sigmoid" kernels.
cache_size : float, default=200
    Megabytes for distances and kernel values. A search is fastest if two or more float32
    matrices over all rows fit in it.""",
    "$budget_parameters": """\
tol : float, default=None
    The relative gap of every solve. None is the estimator's default for the refit, and a
    looser one for the folds.
atol : float, default=0.0
    The absolute part of the refit's stopping rule.
max_iter : int, default=1_000_000
    Most iterations for one solve.
max_time : float, default=None
    Seconds for the search and the refit together. If they are too few, the search takes its best
    candidate so far, or scores them on a part of the rows, with a warning.
solver : {"auto", "excessive_gap"}, default="auto"
    The solver of the refit.
n_jobs : int, default=None
    Threads. None uses as many as BLAS may at that moment, and -1 uses all cores. The result
    does not depend on it.
warm_start : bool, default=False
    Start the refit from the last ``best_estimator_``.
verbose : int, default=0
    1 prints the best score and the time left twice a second; 2 prints after every path.""",
    "$search_attributes": """\
C_ : float
    The chosen ``C``.
gamma_ : float
    The chosen ``gamma``.
best_params_ : dict
    The chosen values, by the names of the estimator's parameters.
best_score_ : float
    Their mean score over the folds.
best_index_ : int
    Their place in ``cv_results_``.
cv_results_ : dict of ndarray
    With the keys of ``GridSearchCV``. A skipped fold's score is NaN. The mean score of a
    dropped candidate is estimated from its distance to the best, on the folds that it ran.
certificate_ : Certificate
    That of ``best_estimator_``.
n_splits_ : int
    The number of folds.
refit_time_ : float
    Seconds that the refit took.
n_iter_ : int
    Iterations of the refit.""",
}

document_search = documenting(_PARTS)
