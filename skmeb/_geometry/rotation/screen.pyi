from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

def rows_reaching(
    rows: Rows, centre: Floats, ellipsoid: Floats | None, planes: Floats, pool: ThreadPool
) -> Indices: ...
