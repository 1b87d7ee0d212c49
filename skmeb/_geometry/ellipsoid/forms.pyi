from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

def squared_gauges(rows: Rows, centre: Floats, factor: Floats, pool: ThreadPool) -> Floats: ...
