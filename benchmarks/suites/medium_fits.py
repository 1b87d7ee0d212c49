"""RBF fits of the sizes that most SVMs have, on two cores and on one."""

from functools import partial
from typing import Any

from sklearn import svm

from benchmarks.harness.baseline import measure_baseline
from benchmarks.harness.data import split
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import best_time, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM, CoreVectorSVR

# The set, its rows, and C.
CASES = {
    f"{name}-{rows}": (name, rows, C)
    for name, rows, C in [
        ("magic", 3_000, 1),
        ("magic", 8_000, 10),
        ("letter", 3_000, 10),
        ("adult", 5_000, 1),
        ("ijcnn1", 8_000, 10),
        ("covtype", 8_000, 10),
        ("california", 5_000, 1),
    ]
}
MEANS = ("vs libsvm", "second core", "fit over predict", "vs baseline", "one core vs baseline")


def compare(settings: Settings, case: str) -> Row:
    name, rows, C = CASES[case]
    X, y, *_ = split(settings, name, rows)
    kind, peer = (CoreVectorSVR, svm.SVR) if name == "california" else (CoreVectorSVM, svm.SVC)

    def describe(model: Any) -> Row:
        predicting = best_time(settings, partial(model.predict, X))[0]
        return certified(model) | {"predict": predicting.seconds}

    both, alone = kind(C=C), kind(C=C, n_jobs=1)
    two = measure(settings, f"{case}, ours", fitting(both, X, y), describe)
    old_two = measure_baseline(settings, case, both, X, y)
    one = measure(settings, f"{case}, one core", fitting(alone, X, y))
    old_one = measure_baseline(settings, f"{case}, one core", alone, X, y)
    libsvm = measure_peer(settings, f"{case}, libsvm", fitting(peer(C=C), X, y))
    return {
        "case": case,
        "C": C,
        "ours ms": 1e3 * two.seconds,
        "vs libsvm": ratio(libsvm.seconds, two.seconds),
        "second core": ratio(one.seconds, two.seconds),
        "fit over predict": ratio(two.seconds, two["predict"]),
        "vs baseline": ratio(old_two.seconds, two.seconds),
        "one core vs baseline": ratio(old_one.seconds, one.seconds),
    } | two.summary()


def run(settings: Settings, report: Report) -> None:
    rows = [compare(settings, case) for case in settings.select(CASES)]
    note = (
        'RBF kernel. "second core" is the time on one core over that on two. "fit over predict" is '
        "the time of a fit over that of one `predict` of its training rows."
    )
    report.table("Fit", note, rows, MEANS)
    report.target_certified("Medium fits", rows, 1e-4)
    report.target_mean("Fit vs the baseline", rows, "vs baseline", 1.5)
    for column in MEANS[-2:]:
        report.target_each(column, {row["case"]: row[column] for row in rows}, ">=", 1)
