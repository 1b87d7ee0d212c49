from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

def extremes(
    rows: Rows, faces: Floats, step: int, pool: ThreadPool
) -> tuple[Floats, Floats, Floats]: ...
