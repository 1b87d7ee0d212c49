from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

def order_by_code(codes: Indices, starts: Indices) -> Indices: ...
def small_balls(
    rows: Rows, starts: Indices, centres: Floats, bounds: Floats, pool: ThreadPool
) -> None: ...
