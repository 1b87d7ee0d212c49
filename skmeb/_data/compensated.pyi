from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

def exact_products(rows: Rows, w: Floats, offset: float, pool: ThreadPool) -> Floats: ...
def exact_combine(
    rows: Rows, coef: Floats, pool: ThreadPool, remainder: Floats | None = None
) -> Floats: ...
def exact_parts(
    rows: Rows, coef: Floats, pool: ThreadPool, remainder: Floats | None = None
) -> Floats: ...
