from collections.abc import Sequence

from skmeb._data.rows import Rows
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.linear.schedule import Schedule
from skmeb._types import Floats

ABREAST: int

class ClassSweeps(Schedule):
    def __init__(self, dual: Dual, rows: Rows, labels: Floats, classes: Sequence[int]) -> None: ...
    def aim(self, lane: int, gap: float) -> None: ...
    def point(self, lane: int) -> tuple[Floats, Floats, float]: ...
