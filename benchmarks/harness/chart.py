"""Draw a run's speed-ups, a dot for each case: python -m benchmarks.harness.chart path/to/tables"""

import argparse
import json
import math
import statistics
from pathlib import Path

# A line's label, and the suite, table and column that hold its speed-ups.
LINES = [
    ("Kernel SVM and SVR, fit: scikit-learn", "kernel", "Fit", "vs libsvm"),
    ("Kernel SVM and SVR, fit: scikit-learn-intelex", "kernel", "Fit", "vs sklearnex"),
    ("Kernel SVM and SVR, predict: scikit-learn", "kernel", "Predict", "vs libsvm"),
    ("Medium fits: scikit-learn", "medium-fits", "Fit", "vs libsvm"),
    ("Small fits, many classes: SVC", "small-fits", "CoreVectorSVM against SVC", "vs peer"),
    ("Precomputed kernel: SVC", "supplied", "Precomputed", "vs SVC"),
    ("Callable kernel: SVC", "supplied", "Callable", "vs SVC"),
    ("One-row predict: SVC", "one-row", "", "vs SVC"),
    ("Tuning, race: GridSearchCV", "search", "Search", "race vs"),
    ("Tuning, full: GridSearchCV", "search", "Search", "full vs"),
    ("Linear SVM: SVC", "linear", 'Against `SVC(kernel="linear")`', "vs peer"),
    ("Linear SVM, squared hinge: LinearSVC", "linear", "Against `LinearSVC()`", "vs peer"),
    ("Linear SVM, hinge: the fastest peer", "linear", "", "vs faster"),
    ("Small linear fits: LinearSVC", "small-fits", "MaxMarginCoreset against LinearSVC", "vs peer"),
    ("Kernel ball: OneClassSVM", "novelty", "Soft RBF ball", "vs OneClassSVM"),
    ("Smallest ball: miniballcpp", "geometry", "", "vs miniballcpp"),
    ("Polytope: HiGHS", "geometry", "Hard polytope", "vs peer"),
    ("Many balls: Shapely", "shapes", "Many balls", "vs Shapely"),
    ("Ellipsoid: Frank-Wolfe in NumPy", "shapes", "Hard ellipsoid", "vs Frank-Wolfe"),
    ("Turned polygon: ConvexHull alone", "rotation", "Polygons", "vs hull"),
    ("Turned shape in space: trimesh", "rotation", "Meshes", "vs trimesh"),
]
WIN, LOSS = "#2a6fb0", "#c8372d"


def read_speed_ups(folder: Path, suite: str, title: str, column: str) -> list[float]:
    """From the table of that title, or from all the suite's tables if it is empty."""
    path = folder / f"{suite}.json"
    tables = json.loads(path.read_text("utf-8")) if path.exists() else {}
    rows = [row for name, rows in tables.items() if title in ("", name) for row in rows]
    return [row[column] for row in rows if not math.isnan(row.get(column, math.nan))]


def draw_chart(folder: Path) -> None:
    """Write speed_ups.png beside the tables, with a line for each comparison that was run."""
    from matplotlib.figure import Figure

    lines = {label: found for label, *at in LINES if (found := read_speed_ups(folder, *at))}
    if not lines:
        return
    figure = Figure(figsize=(9, 1.2 + 0.3 * len(lines)), layout="constrained")
    axes = figure.subplots()
    for place, values in enumerate(lines.values()):
        colours = [WIN if value >= 1 else LOSS for value in values]
        axes.scatter(values, [place] * len(values), c=colours, s=28, alpha=0.7, linewidths=0)
        axes.scatter(statistics.geometric_mean(values), place, marker="|", c="black", s=180)
    axes.axvline(1, color=LOSS, linewidth=1)
    axes.set_yticks(range(len(lines)), lines)
    axes.set(xscale="log", ylim=(len(lines) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set_xlabel("The peer's time over skmeb's. A dot is a case; a bar, the geometric mean")
    axes.grid(axis="x", color="0.88")
    axes.set_axisbelow(True)
    figure.savefig(folder / "speed_ups.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the --output of a run")
    draw_chart(parser.parse_args().folder)
