from skmeb._data.rows import Rows
from skmeb._solver.core.dual import Dual
from skmeb._types import Floats

class Sweeps:
    w: Floats
    v: Floats
    passes: float
    settled: bool
    def __init__(
        self, dual: Dual, rows: Rows, features: Floats, penalties: Floats, v: Floats
    ) -> None: ...
    @property
    def u(self) -> Floats: ...
    def move_to(self, u: Floats) -> None: ...
    def run(self, goal: float, passes: float, limit: int, seconds_left: float) -> int: ...
