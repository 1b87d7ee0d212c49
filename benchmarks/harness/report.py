"""Markdown tables, and targets beside the measured figures."""

import math
import operator
import os
import platform
import shlex
import statistics
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness.settings import Settings

Row = dict[str, Any]

BLANK = "-"
RELATIONS = {">=": operator.ge, "<=": operator.le, "<": operator.lt}
PACKAGES = (
    "numpy scipy scikit-learn scikit-learn-intelex liblinear-multicore rehline miniballcpp "
    "shapely trimesh clarabel dask distributed catboost lightgbm shap thundersvm-cpu"
).split()


class AtLeast(float):
    """A figure known only from below, because a peer was stopped at its time limit."""


def ratio(numerator: float, denominator: float) -> float:
    value = numerator / denominator
    return AtLeast(value) if isinstance(numerator, AtLeast) else value


def geometric_mean(values: Iterable[float]) -> float:
    """NaN if any value is missing, so that a failed case cannot improve the mean."""
    values = list(values)
    if not values or any(map(math.isnan, values)):
        return math.nan
    mean = statistics.geometric_mean(values)
    return AtLeast(mean) if any(isinstance(value, AtLeast) for value in values) else mean


def cell(value: Any, digits: int = 3) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return BLANK
        text = f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:.{digits}g}"
        return f"> {text}" if isinstance(value, AtLeast) else text
    return f"{value:,}" if isinstance(value, int) else str(value)


def score(value: float) -> str:
    return BLANK if math.isnan(value) else f"{value:.4f}"


def markdown(rows: list[Row], pad: bool = True) -> str:
    """A table of the columns that hold anything. `pad` lines them up for a terminal."""
    cells = [{key: cell(value) for key, value in row.items()} for row in rows]
    keys = dict.fromkeys(key for row in cells for key in row)
    columns = [key for key in keys if any(row.get(key, BLANK) != BLANK for row in cells)]
    lines = [columns, *([row.get(key, "") for key in columns] for row in cells)]
    widths = [max(map(len, column)) if pad else 0 for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * max(3, width) for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


class Section(NamedTuple):
    title: str
    text: str
    rows: list[Row]


class Report:
    """The tables and targets of one suite."""

    def __init__(self, suite: str) -> None:
        self.suite = suite
        self.sections: list[Section] = []
        self.targets: list[Row] = []
        self.tables: dict[str, list[Row]] = {}

    def section(self, title: str, text: str) -> None:
        self.sections.append(Section(title, text, []))

    def table(self, title: str, note: str, rows: list[Row], means: Iterable[str] = ()) -> None:
        """Add a table, with a last row for the geometric means of the columns in `means`."""
        if not rows:
            return
        self.tables[title] = rows
        footer = {key: geometric_mean(row[key] for row in rows) for key in means}
        if len(rows) > 1 and not all(map(math.isnan, footer.values())):
            rows = [*rows, {"case": "geometric mean", **footer}]
        self.sections.append(Section(title, note, rows))

    def target(self, name: str, value: float, relation: str, goal: float) -> None:
        if math.isnan(value):
            result = "not measured"
        elif RELATIONS[relation](value, goal):
            result = "met"
        else:
            result = "undecided" if isinstance(value, AtLeast) else "**missed**"
        goal_text = f"{relation} {cell(goal, 4)}"
        self.targets.append(
            {"measure": name, "target": goal_text, "measured": cell(value, 4), "result": result}
        )

    def target_mean(self, name: str, rows: list[Row], column: str, goal: float) -> None:
        """The geometric mean of a column must reach `goal`."""
        if rows:
            mean = geometric_mean(row[column] for row in rows)
            self.target(f"{name}, geometric mean of {len(rows)}", mean, ">=", goal)

    def target_each(self, name: str, values: dict[str, float], relation: str, goal: float) -> None:
        """Every case must reach `goal`: list those that do not, or else the closest one."""
        if not values:
            return
        short = [case for case, value in values.items() if not RELATIONS[relation](value, goal)]
        if all(map(math.isnan, values.values())):
            self.target(name, math.nan, relation, goal)
        elif short:
            for case in short:
                self.target(f"{name}: {case}", values[case], relation, goal)
        else:
            worst = (min if relation == ">=" else max)(values, key=values.__getitem__)
            label = f"{name}, worst of {len(values)}" if len(values) > 1 else name
            self.target(f"{label}: {worst}", values[worst], relation, goal)

    def target_certified(self, name: str, rows: list[Row], gap: float = math.inf) -> None:
        """Every row must have the status "optimal", and a relative gap within `gap`."""
        if rows:
            count = sum(row["status"] == "optimal" and row["gap"] <= gap for row in rows)
            within = f" with gap <= {gap:g}" if gap < math.inf else ""
            self.target(f"{name}: fits that end optimal{within}", count, ">=", len(rows))

    def render(self) -> str:
        if not self.sections:
            return ""
        parts = [f"## {self.suite}"]
        for title, text, rows in self.sections:
            parts += [f"### {title}", text, markdown(rows) if rows else ""]
        if self.targets:
            parts += ["### Targets", markdown(self.targets)]
        return "\n\n".join(filter(None, parts))


def describe_hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    name = names[0] if names else platform.processor()
    return f"{name}, {cores} cores, {memory:.0f} GB, {platform.system()} {platform.machine()}"


def describe_run(settings: Settings) -> str:
    """The command, hardware and versions, and how to read the tables."""
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            versions.append(f"{package} not installed")
    data = "from --data-dir" if settings.data_dir else "generated, in the shapes of the named sets"
    if settings.quick:
        data += "; cut to tiny sizes, at which the targets mean nothing"
    return (
        f"- Command: `{shlex.join(['python', '-m', 'benchmarks', *sys.argv[1:]])}`\n"
        f"- Hardware: {describe_hardware()}\n"
        f"- Versions: {', '.join(versions)}\n"
        f"- Data: {data}\n"
        '- Columns: "vs" is the peer\'s time over ours; "gap" is the certified relative gap; "MB" '
        'is peak resident memory beyond the input; ">" means that a peer hit its time limit'
    )
