"""What the command line asked for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Settings:
    """The options of one run, and the case names and failures that it has met so far."""

    data_dir: Path | None = None
    cases: frozenset[str] = frozenset()
    quick: bool = False
    only_ours: bool = False
    output: Path | None = None
    baseline: Path | None = None
    offered: set[str] = field(default_factory=set)
    failures: list[str] = field(default_factory=list)

    def wants(self, case: str) -> bool:
        self.offered.add(case)
        return not self.cases or case in self.cases

    def select(self, cases: Iterable[str]) -> list[str]:
        return [case for case in cases if self.wants(case)]

    def size(self, full: int, quick: int) -> int:
        return min(full, quick) if self.quick else full
