"""Run skmeb beside its peers and print Markdown tables, with each target met or missed."""

import argparse
import importlib
import json
import os
import sys
from pathlib import Path

from benchmarks.harness.chart import draw_chart
from benchmarks.harness.page import write_page, write_part
from benchmarks.harness.report import Report, describe_run
from benchmarks.harness.settings import SUITES, Settings


def parse_arguments() -> tuple[list[str], Settings]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="suite", help=f"any of {', '.join(SUITES)} (default: all)")
    add("--data-dir", type=Path, help="folder of .npz data sets (default: generated sets)")
    add("--cases", default="", help="comma-separated case names, as in each table's first column")
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--only-ours", action="store_true", help="skip the peers")
    add("--shuffles", type=int, default=3, help="shuffles of each set, in the tables suite")
    add("--output", type=Path, help="folder for the tables, the charts and results.md")
    add("--baseline", type=Path, help="a checkout of another version, built in place")
    args = parser.parse_args()
    if unknown := sorted(set(args.suites) - set(SUITES)):
        parser.error(f"unknown suite {', '.join(unknown)}. Choose from {', '.join(SUITES)}.")
    if args.data_dir and not args.data_dir.is_dir():
        parser.error(f"--data-dir {args.data_dir} is not a folder.")
    cases = frozenset(filter(None, args.cases.split(",")))
    settings = Settings(
        args.data_dir, cases, args.quick, args.only_ours, args.output, args.baseline
    )
    settings.shuffles = args.shuffles
    return args.suites or list(SUITES), settings


def main() -> None:
    # These pin OpenBLAS to an older CPU's kernels. It reads them when NumPy loads, so the
    # suites are imported only afterwards.
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    suites, settings = parse_arguments()
    if settings.output:
        settings.output.mkdir(parents=True, exist_ok=True)
    header = describe_run(settings)
    print(header, flush=True)
    for suite in suites:
        report = Report(suite)
        module = importlib.import_module(f"benchmarks.suites.{suite.replace('-', '_')}")
        module.run(settings, report)
        if text := report.render():
            print(f"\n{text}", flush=True)
            if settings.output:
                (settings.output / f"{suite}.md").write_text(f"{text}\n\n{header}\n", "utf-8")
                tables = json.dumps(report.tables, default=str)
                (settings.output / f"{suite}.json").write_text(tables, "utf-8")
                write_part(settings.output, report)
    if settings.output:
        draw_chart(settings.output)
        write_page(settings.output)
    if unknown := sorted(settings.cases - settings.offered):
        sys.exit(
            f"No case {', '.join(unknown)}. Choose from {', '.join(sorted(settings.offered))}."
        )
    if settings.failures:
        sys.exit(f"These runs failed: {'; '.join(settings.failures)}.")


if __name__ == "__main__":
    main()
