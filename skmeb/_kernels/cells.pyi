from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

class Cells:
    of_row: Indices
    sizes: Indices
    low: Floats
    high: Floats
    def __init__(self, rows: Rows, pool: ThreadPool) -> None: ...
    def gaps(self, squared: bool) -> Floats: ...
