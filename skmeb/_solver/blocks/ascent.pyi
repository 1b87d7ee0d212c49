from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual

LARGEST_BLOCK: int

class Ascent:
    exact: bool
    local: bool
    blocks: int
    pairwise: bool
    work: float
    path_length: float
    def __init__(self, pool: ThreadPool, exact: bool, seconds_left: float) -> None: ...
    def run(self, level: Dual, size: int, goal: float, work: float, most_blocks: int) -> None: ...
