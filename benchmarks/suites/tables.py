"""AutoSVC and AutoSVR against boosted trees with their defaults, and the speed of explanations."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import log_loss, r2_score
from sklearn.svm import SVC

from benchmarks.harness.data import SHAPES, TEST_ROWS, Split, load, split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import OUR_LIMIT, Run, import_peer, measure, measure_peer
from benchmarks.harness.report import Report, Row, geometric_mean, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import AutoSVC, AutoSVR, shapley_values, svm

SETS = (
    "churn page_blocks segment mfeat_fourier ann_thyroid magic adult covtype_full weather_aus "
    "sleep wine_white cpu_act pol wind house_16h elevators pumadyn32nm california"
).split()
LARGE_SETS = {f"{name}-all": name for name in ("covtype_full", "weather_aus", "sleep")}
TRAINING_ROWS = 3_000
EXPLAINED_TRAINING_ROWS, EXPLAINED_ROWS, BACKGROUND_ROWS = 5_000, 100, 100


def read(settings: Settings, name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    X, y = load(settings, name, seed)
    y = (y == 1).astype(int) if name == "covtype_full" else y
    return X.astype(np.float64), y if SHAPES[name][2] else y.astype(np.float64)


def judge(data: Split, model: Any) -> Row:
    predicted = np.ravel(model.predict(data.X_test))
    facts = {"status": model.certificate_.status} if hasattr(model, "certificate_") else {}
    if not hasattr(model, "predict_proba"):
        return facts | {"error": 1 - r2_score(data.y_test, predicted)}
    seen = np.isin(data.y_test, model.classes_)
    probabilities = model.predict_proba(data.X_test[seen])
    loss = log_loss(data.y_test[seen], probabilities, labels=model.classes_)
    # Half a row keeps the ratio to a perfect score finite.
    return facts | {"error": max((predicted != data.y_test).sum(), 0.5) / len(seen), "loss": loss}


def boosted(settings: Settings, library: str, labelled: bool, **parameters: Any) -> Any:
    """An unfitted peer, or None."""
    if (module := import_peer(settings, library.lower())) is None:
        return None
    prefix, quiet = {
        "CatBoost": ("CatBoost", {"verbose": 0, "allow_writing_files": False}),
        "LightGBM": ("LGBM", {"verbose": -1}),
    }[library]
    parameters |= {"n_estimators": 5} if settings.quick else {}
    return getattr(module, prefix + ("Classifier" if labelled else "Regressor"))(
        **quiet, **parameters
    )


def fit_all(settings: Settings, case: str, data: Split, models: dict[str, Any]) -> dict[str, Run]:
    runs = {}
    for label, model in models.items():
        fit = None if model is None else fitting(model, data.X, data.y)
        run = measure if label == "ours" else partial(measure_peer, limit=OUR_LIMIT)
        runs[label] = run(settings, f"{case}, {label}", fit, partial(judge, data), repeats=1)
    return runs


def small_table(settings: Settings, name: str) -> Row:
    labelled, shuffles = bool(SHAPES[name][2]), []
    models = {"ours": AutoSVC() if labelled else AutoSVR()}
    models |= {peer: boosted(settings, peer, labelled) for peer in ("CatBoost", "LightGBM")}
    for seed in range(settings.size(settings.shuffles, 1)):
        X, y = read(settings, name, seed)
        cut = min(len(y) * 3 // 10, TEST_ROWS)
        train = slice(cut, cut + TRAINING_ROWS)
        data = Split(X[train], y[train], X[:cut], y[:cut])
        shuffles.append(fit_all(settings, f"{name}, shuffle {seed}", data, models))

    def mean(label: str, fact: str) -> float:
        runs = [each[label] for each in shuffles]
        return geometric_mean(run.seconds if fact == "seconds" else run[fact] for run in runs)

    def over_catboost(fact: str) -> float:
        return mean("ours", fact) / mean("CatBoost", fact)

    statuses = {each["ours"]["status"] for each in shuffles}
    return {
        "case": name,
        "shape": "{:,} x {}".format(*data.X.shape),
        **{f"{label} error": score(mean(label, "error")) for label in models},
        "error ratio": over_catboost("error"),
        "log loss ratio": over_catboost("loss"),
        **{f"{label} s": mean(label, "seconds") for label in models},
        "time ratio": over_catboost("seconds"),
        "status": max(statuses, key=lambda status: status != "optimal"),
    }


def small_tables(settings: Settings, report: Report) -> None:
    if not (rows := [small_table(settings, name) for name in settings.select(SETS)]):
        return
    lost = ", ".join(row["case"] for row in rows if row["error ratio"] > 1) or "no set"
    note = (
        f"Three tenths of the shuffled rows ({TEST_ROWS:,} at most) test, and up to "
        f"{TRAINING_ROWS:,} others train. The error is 1 - accuracy or 1 - R². Figures are "
        f"geometric means over {settings.size(settings.shuffles, 1)} shuffles, and ratios are ours "
        "over CatBoost's. Every model has its defaults: tuned or ensembled trees were not "
        f"compared. CatBoost has the lower error on {lost}."
    )
    report.table("Against boosted trees", note, rows, ["error ratio", "time ratio"])
    errors = {row["case"]: row["error ratio"] for row in rows}
    losses = [row["log loss ratio"] for row in rows if SHAPES[row["case"]][2]]
    for name, ratios, goal in [
        ("Error", list(errors.values()), 0.96),
        ("Fit time", [row["time ratio"] for row in rows], 0.5),
        ("Log loss", losses, 1.0),
    ]:
        label = f"{name} over CatBoost's, geometric mean of {len(ratios)}"
        report.target(label, geometric_mean(ratios), "<=", goal)
    report.target_each("Error over CatBoost's", errors, "<=", 1.3)
    if len(rows) == len(SETS) and not any(map(math.isnan, errors.values())):
        report.target("Sets with the lower error", sum(e < 1 for e in errors.values()), ">=", 11)


def large_tables(settings: Settings, report: Report) -> None:
    rows = []
    for case in settings.select(LARGE_SETS):
        X, y = read(settings, LARGE_SETS[case], 0)
        cut = len(y) * 4 // 5
        models = {
            "ours": AutoSVC(),
            "LightGBM": boosted(settings, "LightGBM", True),
            "large LightGBM": boosted(
                settings, "LightGBM", True, n_estimators=1000, num_leaves=255
            ),
        }
        runs = fit_all(settings, case, Split(X[:cut], y[:cut], X[cut:], y[cut:]), models)
        accuracy = {label: 1 - run["error"] for label, run in runs.items()}
        ours, slower = runs["ours"], runs["ours"].seconds / runs["large LightGBM"].seconds
        row = {"case": case, "shape": f"{cut:,} x {X.shape[1]}"}
        row |= {label: score(value) for label, value in accuracy.items()}
        row |= {f"{label} s": run.seconds for label, run in runs.items()}
        rows.append(row | {"time ratio": slower, "MB": ours.memory, "status": ours["status"]})
        if LARGE_SETS[case] == "covtype_full":
            report.target(f"{case}: accuracy", accuracy["ours"], ">=", 0.975)
        else:
            behind = accuracy["LightGBM"] - accuracy["ours"]
            report.target(f"{case}: accuracy below LightGBM's", behind, "<=", 0.003)
        report.target(f"{case}: time over the large LightGBM's", slower, "<=", 1.5)
    note = (
        "Accuracy on a fifth of the rows, after a fit on the rest. The large LightGBM has 1,000 "
        "trees of 255 leaves, and the ratio is our time over its."
    )
    report.table("Large tables", note, rows)


def explanations(settings: Settings, report: Report) -> None:
    if not settings.wants("shapley"):
        return
    data = split(settings, "magic", EXPLAINED_TRAINING_ROWS)
    rows, background = data.X_test[:EXPLAINED_ROWS], data.X[: settings.size(BACKGROUND_ROWS, 5)]
    model, peer = (kind().fit(data.X, data.y) for kind in (svm.SVC, SVC))
    explain = partial(shapley_values, model, rows, background)
    ours = measure(settings, "shapley, ours", explain, lambda result: {"row": result.values[0]})

    def estimate() -> Any:
        explainer = shap.KernelExplainer(peer.decision_function, background)
        return explainer.shap_values(rows[0], silent=True)

    call = estimate if (shap := import_peer(settings, "shap")) else None
    theirs = measure_peer(settings, "shapley, shap", call, lambda row: {"row": row}, repeats=1)
    gain = ratio(theirs.seconds, ours.seconds / len(rows))
    row = {"case": "shapley", "support": len(model.support_), "MB": ours.memory}
    row |= {"ours ms": 1e3 * ours.seconds / len(rows), "shap ms": 1e3 * theirs.seconds}
    row |= {"vs shap": gain, "difference": float(np.max(abs(ours["row"] - theirs["row"])))}
    note = (
        f"Time for each row of magic, against {len(background)} background rows: `shapley_values` "
        f"on {len(rows)} rows, and `shap.KernelExplainer` on one, with scikit-learn's `SVC`. The "
        "values differ as the two fits do."
    )
    report.table("Shapley values", note, [row])
    report.target("shapley_values vs KernelExplainer", gain, ">=", 1000)


def run(settings: Settings, report: Report) -> None:
    small_tables(settings, report)
    large_tables(settings, report)
    explanations(settings, report)
