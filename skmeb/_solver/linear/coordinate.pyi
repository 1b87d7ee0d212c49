from skmeb._solver.core.dual import Dual
from skmeb._types import Floats

class Sweeps:
    u: Floats
    def __init__(self, dual: Dual) -> None: ...
    def run(self, goal: float, limit: int, seconds_left: float) -> int: ...
