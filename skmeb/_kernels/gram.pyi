from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

class Gram:
    rows: Rows
    pool: ThreadPool
    cache_bytes: float
    noise: float
    definite: bool
    row_cost: float
    value_cost: float
    def take(self, at: Indices) -> Gram: ...
    def precise(self) -> Gram: ...
    def errors(self, norms: Floats | None) -> Floats: ...
    def matrix(self, at: Indices) -> Floats: ...
