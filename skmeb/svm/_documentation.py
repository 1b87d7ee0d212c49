"""The parts of their docstrings that the kernel classes share."""

from skmeb._estimators.documentation import documenting

_PARTS = {
    "kernel": """\
kernel : str or callable, default="rbf"
    "linear", "poly", "rbf", "sigmoid", "laplacian" or "precomputed". A callable takes two sets
    of rows, and returns their kernel matrix.
degree : int, default=3
    Degree of the "poly" kernel.
gamma : {"scale", "auto"} or float, default="scale"
    The kernel's coefficient. "scale" is ``1 / (n_features * X.var())`` and "auto" is
    ``1 / n_features``. Unlike scikit-learn's, this variance counts the sample weights.
coef0 : float, default=0.0
    Constant term of the "poly" and "sigmoid" kernels.""",
    "tol": """\
tol : float, default=1e-3
    The default stands for skmeb's default duality gap, and other values scale that gap.""",
    "probability": """\
probability : bool, default=False
    Calibrate ``predict_proba`` on five folds. With scikit-learn 1.9 the default is "deprecated",
    its word for False; skmeb does not deprecate the parameter.""",
    "votes": """\
decision_function_shape : {"ovr", "ovo"}, default="ovr"
    One decision value for each class, or one for each pair of classes.
break_ties : bool, default=False
    Give a tied vote to the highest "ovr" decision value, and not to the first class.
random_state : int, RandomState or None, default=None
    Shuffles the folds of ``probability=True``. Nothing else is random.""",
    "solver": """\
shrinking : bool, default=True
    Has no effect. In scikit-learn it changes the speed, and not the model.
cache_size : float, default=200
    Megabytes for kernel values.
verbose : bool or int, default=False
    Print the gap while solving.
max_iter : int, default=-1
    Most iterations for one solve, each of which moves a block of variables. -1 is a million.""",
    "attributes": """\
certificate_ : Certificate
    Bounds on the optimal objective, and the status of the fit.
fit_status_ : int
    1 if ``max_iter`` ended the fit, else 0.
shape_fit_ : tuple of int
    The shape of the training rows.
n_features_in_ : int
    Number of features seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Their names, if ``X`` was a frame with string column names.""",
}

document_kernel_class = documenting(_PARTS)
