from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

def add_outer_products(
    rows: Rows, weights: Floats, targets: Floats | None, total: Floats, pool: ThreadPool
) -> None: ...
