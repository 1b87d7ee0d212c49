from skmeb._data.rows import Rows
from skmeb._kernels.kernels import Formula
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix

NARROW: int

class Tiler:
    def __init__(self, kernel: Formula, rows: Rows, pool: ThreadPool, single: bool) -> None: ...
    def expand(self, queries: Rows, support: Rows, coef: Matrix) -> Floats: ...
