"""What the command line asked for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

# Each suite's name, and its heading in the manual.
SUITES = {
    "kernel": "Kernel SVMs",
    "medium-fits": "Medium fits",
    "supplied": "Supplied kernels",
    "kernel-extras": "Other kernels, paths and grids",
    "core": "The excessive-gap core",
    "hard-fits": "Hard kernel fits",
    "small-fits": "Small fits and many classes",
    "one-row": "One row at a time",
    "linear": "Linear SVMs",
    "drop-ins": "NuSVC, NuSVR and LinearSVR",
    "search": "Tuning",
    "tables": "Tables and explanations",
    "detector": "The detector",
    "novelty": "The kernel ball",
    "geometry": "Balls, polytopes and hulls",
    "shapes": "Ellipsoids and many balls",
    "rotation": "Rotation",
    "table1": "The paper's Table 1",
    "limits": "Interrupts and refits",
    "scaling": "Scaling",
    "cells": "Cells",
}


@dataclass
class Settings:
    """The options of one run, and the case names and failures that it has met so far."""

    data_dir: Path | None = None
    cases: frozenset[str] = frozenset()
    quick: bool = False
    only_ours: bool = False
    output: Path | None = None
    baseline: Path | None = None
    shuffles: int = 3
    offered: set[str] = field(default_factory=set)
    failures: list[str] = field(default_factory=list)

    def wants(self, case: str) -> bool:
        self.offered.add(case)
        return not self.cases or case in self.cases

    def select(self, cases: Iterable[str]) -> list[str]:
        return [case for case in cases if self.wants(case)]

    def size(self, full: int, quick: int) -> int:
        return min(full, quick) if self.quick else full
