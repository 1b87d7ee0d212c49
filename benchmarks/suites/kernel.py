"""RBF classification and regression against libsvm, scikit-learn-intelex and ThunderSVM."""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn import svm

from benchmarks.harness.baseline import measure_baseline
from benchmarks.harness.data import Split, split
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import MB, Run, best_time, import_peer, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM, CoreVectorSVR

BYTES_PER_ROW = 256  # The O(n) share of the memory target: 32 float64 vectors.
LIMIT = 120.0  # Seconds; the peers must finish here, since their predictions are compared.
HEADLINE = ("magic", "letter", "adult")
RATIOS = ("vs libsvm", "vs sklearnex")


class Case(NamedTuple):
    data: str
    C: float = 1.0
    rows: int | None = None
    odd_against_even: bool = False


CASES = {
    "magic": Case("magic"),
    "magic-c100": Case("magic", C=100),
    "letter": Case("letter", C=10),
    "letter-binary": Case("letter", C=10, odd_against_even=True),
    "adult": Case("adult"),
    "shuttle": Case("shuttle", C=10),
    "skin": Case("skin"),
    "fashion": Case("fashion", C=10, rows=10_000),
    "california": Case("california"),
    "magic-3000": Case("magic", rows=3_000),
    "letter-3000": Case("letter", C=10, rows=3_000),
}


def measure_case(settings: Settings, name: str) -> tuple[Split, Run, Run, Run, Run, Run]:
    """The data, and the runs of ours, libsvm, sklearnex, ThunderSVM and the baseline."""
    case = CASES[name]
    data = split(settings, case.data, case.rows)
    if case.odd_against_even:
        data = data._replace(y=data.y % 2, y_test=data.y_test % 2)
    estimator, peer = (CoreVectorSVR, "SVR") if name == "california" else (CoreVectorSVM, "SVC")

    def describe(model: Any) -> Row:
        run, labels = best_time(settings, lambda: model.predict(data.X_test))
        if peer == "SVR":
            quality = 1 - np.mean((labels - data.y_test) ** 2) / data.y_test.var()
            return {"predict": run.seconds, "score": quality}
        return {"predict": run.seconds, "score": np.mean(labels == data.y_test), "labels": labels}

    def describe_ours(model: Any) -> Row:
        return describe(model) | certified(model)

    def describe_libsvm(model: Any) -> Row:
        facts = describe(model)
        if peer == "SVC" and len(model.classes_) > 2:
            facts["labels"] = model.set_params(break_ties=True).predict(data.X_test)
        return facts

    def run_peer(label: str, module: Any, describe_peer: Any) -> Run:
        call = module and fitting(getattr(module, peer)(C=case.C), data.X, data.y)
        return measure_peer(settings, f"{name}, {label}", call, describe_peer, limit=LIMIT)

    # ThunderSVM has no gamma="scale", and cannot be cloned.
    thunder, gamma = import_peer(settings, "thundersvm"), 1 / (data.X.shape[1] * data.X.var())
    thunder_fit = thunder and (lambda: getattr(thunder, peer)(C=case.C, gamma=gamma).fit(*data[:2]))
    fit = fitting(estimator(C=case.C), data.X, data.y)
    return (
        data,
        measure(settings, f"{name}, ours", fit, describe_ours),
        run_peer("libsvm", svm, describe_libsvm),
        run_peer("sklearnex", import_peer(settings, "sklearnex.svm"), describe),
        measure_peer(settings, f"{name}, ThunderSVM", thunder_fit),
        measure_baseline(settings, name, estimator(C=case.C), data.X, data.y),
    )


def times(ours: float, libsvm: float, intel: float) -> Row:
    return {
        "ours s": ours,
        "libsvm s": libsvm,
        "sklearnex s": intel,
        "vs libsvm": ratio(libsvm, ours),
        "vs sklearnex": ratio(intel, ours),
    }


def run(settings: Settings, report: Report) -> None:
    fits: list[Row] = []
    predictions: list[Row] = []
    agreement, memory, lead = {}, {}, {}
    for name in settings.select(CASES):
        data, ours, libsvm, intel, thunder, baseline = measure_case(settings, name)
        n, d = data.X.shape
        allowed = (CoreVectorSVM().cache_size * 2**20 + data.X.nbytes + BYTES_PER_ROW * n) / MB
        memory[name] = ours.memory / allowed
        compared = "labels" in ours.facts and "labels" in libsvm.facts
        agreement[name] = np.mean(ours["labels"] == libsvm["labels"]) if compared else math.nan
        # sklearnex comes first, so that min() gives NaN if it is missing.
        lead[name] = ratio(min(intel.seconds, libsvm.seconds), ours.seconds)
        fits.append(
            {"case": name, "shape": f"{n:,} x {d}", "C": float(CASES[name].C)}
            | times(ours.seconds, libsvm.seconds, intel.seconds)
            | {
                "ThunderSVM s": thunder.seconds,
                "vs ThunderSVM": ratio(thunder.seconds, ours.seconds),
            }
            | {"vs baseline": ratio(baseline.seconds, ours.seconds)}
            | ours.summary()
            | {"allowed MB": allowed, "libsvm MB": libsvm.memory, "sklearnex MB": intel.memory}
        )
        predictions.append(
            {"case": name, "rows": len(data.y_test)}
            | times(ours["predict"], libsvm["predict"], intel["predict"])
            | {"score": score(ours["score"]), "libsvm score": score(libsvm["score"])}
            | {"sklearnex score": score(intel["score"]), "agreement": score(agreement[name])}
        )

    report.table(
        "Fit",
        "RBF kernel; every library has its defaults apart from C. The allowed memory is "
        f"`cache_size`, one copy of the rows and {BYTES_PER_ROW} bytes a row.",
        fits,
        (*RATIOS, "vs ThunderSVM", "vs baseline"),
    )
    report.table(
        "Predict",
        "Held-out rows. The score is accuracy, or R² for regression. Agreement is the share of "
        "labels equal to those of `SVC(break_ties=True)`.",
        predictions,
        RATIOS,
    )

    headline = [row for row in fits if row["case"] in HEADLINE]
    report.target_certified("RBF", fits, 1e-4)
    report.target_mean("Fit vs libsvm", fits, "vs libsvm", 25)
    report.target_mean("Fit vs sklearnex", fits, "vs sklearnex", 3)
    report.target_mean("Fit vs libsvm on magic, letter and adult", headline, "vs libsvm", 3)
    report.target_each("Fit vs the faster peer", lead, ">=", 1.5)
    report.target_mean("Predict vs libsvm", predictions, "vs libsvm", 10)
    report.target_mean("Predict vs sklearnex", predictions, "vs sklearnex", 1)
    report.target_each("Memory over the allowance", memory, "<=", 1)
    agreement = {name: share for name, share in agreement.items() if name in HEADLINE}
    report.target_each("Agreement with SVC", agreement, ">=", 0.998)
