from skmeb._data.rows import Rows
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.linear.schedule import Schedule
from skmeb._types import Floats

class Sweeps(Schedule):
    w: Floats
    v: Floats
    def __init__(
        self, dual: Dual, rows: Rows, features: Floats, penalties: Floats, v: Floats
    ) -> None: ...
    @property
    def u(self) -> Floats: ...
    def move_to(self, u: Floats) -> None: ...
