from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

def route(
    rows: Rows,
    directions: Floats,
    children: Indices,
    thresholds: Floats,
    reaches: Floats | None,
    starts: Indices | None,
    pool: ThreadPool,
) -> Indices: ...
def heights(rows: Rows, direction: Floats) -> Floats: ...
