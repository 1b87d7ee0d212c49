from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

def scan_pairs(
    matrix: Rows, halves: Floats, lengths: Floats, tolerance: float, size: float, pool: ThreadPool
) -> tuple[float, bool, bool]: ...
def centre_twice(matrix: Floats) -> None: ...
