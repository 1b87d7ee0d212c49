from skmeb._data.rows import Rows
from skmeb._kernels.kernels import Formula
from skmeb._runtime.threads import ThreadPool

NARROW: int

class Tiler:
    def __init__(self, kernel: Formula, rows: Rows, pool: ThreadPool, single: bool) -> None: ...
