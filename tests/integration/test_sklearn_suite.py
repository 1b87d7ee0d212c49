"""scikit-learn's own SVM tests pass with the names swapped, except for those listed here."""

import json
import re
import subprocess
import sys

import pytest
import sklearn

from tests.support.datasets import CHECKOUT
from tests.support.sklearn_suite import MODULES

# Why a test fails, and a pattern for the start of each such test's name.
FAILING = {
    "It sets or reads a private attribute of scikit-learn's class": [
        "test_tweak_params",
        "test_gamma_scale",
        "test_svc_raises_error_internal_representation",
    ],
    "The same error is raised, in other words": [
        r"test_negative_sample_weights_mask_all_samples\[weights-are-zero-(SVC|SVR|OneClassSVM)",
        "test_svc_nonfinite_params",
        "test_sparse_precomputed",
        "test_hasattr_predict_proba",
    ],
    "Negative weights are refused, where libsvm drops their rows": [
        r"test_negative_sample_weights_mask_all_samples\[weights-are-negative-(SVC|SVR|OneClassSVM)",
        r"test_negative_weights_svc_leave_just_one_label\[.*-SVC",
        r"test_negative_weights_svc_leave_two_labels\[partial-mask-label-1-(SVC|SVR|OneClassSVM)",
        r"test_negative_weight_equal_coeffs\[partial-mask-label-1-(SVC|SVR|OneClassSVM)",
    ],
    "It expects libsvm's or liblinear's warning after 1 or 2 iterations, which solve it here": [
        "test_libsvm_convergence_warnings",
        "test_linear_svm_convergence_warnings",
        "test_timeout",
    ],
    "It expects the deprecation of probability, probA_ and probB_": [
        "test_probability_raises_futurewarning",
        "test_svc_nusvc_probA_probB_deprecated",
    ],
    "It expects sparse queries to be refused after a dense fit": ["test_bad_input"],
    "It expects the hinge loss to be refused with dual=False, which only names a method": [
        r"test_linearsvc_parameters\[(\d+-)?False-l2-hinge"
    ],
    "Its kernel returns the wrong shape, which is refused by fit and not later by predict": [
        "test_svr_errors"
    ],
    "Its kernel is right only for two equal sets of rows, and here they differ": [
        r"test_custom_kernel_not_array_input\[SVC"
    ],
    "SVR needs a finite C": [r"test_svm_with_infinite_C\[.*-SVR"],
}
# Models of LinearSVC that skmeb refuses by name. They are nearly a third of that class's tests.
UNSUPPORTED = {
    "The L1 penalty is not supported": [
        r"test_linearsvc_parameters\[.*-l1-",
        r"test_linearsvc(\[\d+\])?$",
        "test_dense_liblinear_intercept_handling",
        "test_sparse_liblinear_intercept_handling",
        r"test_linearsvm_liblinear_sample_weight\[(\d+-)?LinearSVC-params0",
    ],
    "Crammer-Singer is not supported": [
        "test_linearsvc_crammer_singer",
        "test_crammer_singer_binary",
    ],
}
# These compare two fits where the optimum is not unique, so rounding decides.
UNDECIDED = {
    "Its kernel is right only if every row is a support vector, and they need not be": [
        r"test_custom_kernel_not_array_input\[SVR"
    ],
    "The rows surround the origin, so w = 0 and many supports are optimal": [
        r"test_sparse_oneclasssvm\[\w+-linear-X_train2"
    ],
}
# These pass in the form that scikit-learn 1.9 gives them, and may fail in an earlier one.
EARLIER = {
    "It expects other words": [r"test_negative_sample_weights_mask_all_samples\[.*-NuSVC"],
    "It expects two fits to agree to more digits": [
        "test_svc_clone_with_callable_kernel",
        "test_unsorted_indices",
    ],
}
BEFORE_1_9 = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """In a child process, since the swap changes sklearn.svm for everything in its process."""
    folder = tmp_path_factory.mktemp("sklearn")
    (folder / "pytest.ini").write_text("[pytest]\n")
    command = [sys.executable, "-m", "pytest", "-p", "tests.support.sklearn_suite", "--tb=no", "-q"]
    command += ["-c", folder / "pytest.ini", f"--outcomes={folder / 'outcomes.json'}"]
    child = subprocess.run(
        [*command, "--pyargs", *MODULES], cwd=CHECKOUT, capture_output=True, text=True, timeout=900
    )
    assert child.returncode in (0, 1), child.stdout + child.stderr
    records = json.loads((folder / "outcomes.json").read_text())
    return {name: record for name, record in records.items() if record["classes"]}


def is_listed(name, reasons):
    patterns = (pattern for patterns in reasons.values() for pattern in patterns)
    return any(re.match(pattern, name.partition("::")[2]) for pattern in patterns)


def test_every_failure_has_its_reason(outcomes):
    errors = {name: record["error"] for name, record in outcomes.items() if record["error"]}
    listed = FAILING | UNSUPPORTED | UNDECIDED | (EARLIER if BEFORE_1_9 else {})
    assert {n: e for n, e in errors.items() if not is_listed(n, listed)} == {}


def test_no_test_that_passes_is_listed_as_failing(outcomes):
    passed = [name for name, record in outcomes.items() if not record["error"]]
    assert [name for name in passed if is_listed(name, FAILING | UNSUPPORTED)] == []


@pytest.mark.parametrize(
    "classes, tests",
    [
        ({"SVC", "SVR"}, 100),
        ({"OneClassSVM"}, 50),
        ({"LinearSVC"}, 20),
        ({"NuSVC"}, 10),
        ({"NuSVR"}, 5),
        ({"LinearSVR"}, 4),
    ],
    ids=["SVC-and-SVR", "OneClassSVM", "LinearSVC", "NuSVC", "NuSVR", "LinearSVR"],
)
def test_four_in_five_pass_among_those_of_supported_models(outcomes, classes, tests):
    passed = [
        not record["error"]
        for name, record in outcomes.items()
        if classes & set(record["classes"]) and not is_listed(name, UNSUPPORTED)
    ]
    assert len(passed) >= tests
    assert sum(passed) >= 0.8 * len(passed)
