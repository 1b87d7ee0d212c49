from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual
from skmeb._types import Floats, Indices

def largest_factor(memory: float, single: bool) -> int: ...

class Factor:
    size: int
    capacity: int
    single: bool
    def __init__(self, pool: ThreadPool, capacity: int, single: bool) -> None: ...
    def extend(
        self, dual: Dual, at: Indices, diagonal: Floats, kept: int, seconds_left: float
    ) -> bool: ...
    def solve(self, x: Floats) -> Floats: ...
