from collections.abc import Sequence

from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.linear.schedule import Schedule
from skmeb._types import Floats

ABREAST: int

class ClassSweeps(Schedule):
    def __init__(self, dual: Dual, labels: Floats, classes: Sequence[int]) -> None: ...
    def aim(self, lane: int, gap: float) -> None: ...
    def point(self, lane: int) -> tuple[Floats, Floats, float]: ...
