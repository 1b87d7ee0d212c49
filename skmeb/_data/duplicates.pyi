from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

def group_rows(rows: Rows, targets: Floats | None, pool: ThreadPool) -> tuple[Indices, Indices]: ...
def share_among_copies(
    groups: Indices,
    weights: Floats,
    totals: Floats,
    wanted: Indices,
    coef: Floats,
    caps: tuple[float, float] | None,
) -> tuple[Indices, Indices, Floats]: ...
def order_by_code(codes: Indices, starts: Indices) -> Indices: ...
