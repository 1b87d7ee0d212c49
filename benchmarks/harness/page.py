"""Write a run's tables as results.md, the manual's page of results."""

import textwrap
from pathlib import Path

from benchmarks.harness.report import Report, Row, markdown
from benchmarks.harness.settings import SUITES

WIDTH = 100
OPENING = """\
# Benchmark results

[Benchmarks](benchmarks.md) gives the command, the hardware and the method.

| Column | Meaning |
|---|---|
| vs | The peer's time over ours |
| gap | The certified relative gap. Every fit ended `"optimal"` unless its table shows a status |
| MB | Peak memory beyond the input |
| `>` | The peer was stopped at its time limit |"""


def published(rows: list[Row]) -> list[Row]:
    """Without the comparisons with a baseline, and with a status only if some fit fell short."""
    statuses = {row["status"] for row in rows if isinstance(row.get("status"), str)}
    hidden = ("baseline",) if statuses - {"optimal"} else ("baseline", "status")
    return [{k: v for k, v in row.items() if not any(word in k for word in hidden)} for row in rows]


def write_part(folder: Path, report: Report) -> None:
    """Keep one suite's part of the page, so that suites can be run at different times."""
    parts = [f"## {SUITES[report.suite]}"]
    for title, text, rows in report.sections:
        if len(report.sections) > 1:
            parts.append(f"### {title}")
        parts += [textwrap.fill(each, WIDTH, break_on_hyphens=False) for each in text.split("\n\n")]
        if rows:
            parts.append(markdown(published(rows), pad=False))
    (folder / f"{report.suite}.part").write_text("\n\n".join(filter(None, parts)), "utf-8")


def write_page(folder: Path) -> None:
    paths = [folder / f"{suite}.part" for suite in SUITES]
    parts = [path.read_text("utf-8") for path in paths if path.exists()]
    (folder / "results.md").write_text("\n\n".join([OPENING, *parts]) + "\n", "utf-8")
