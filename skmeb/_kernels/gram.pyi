from skmeb._data.rows import Rows
from skmeb._kernels.kernels import Formula
from skmeb._kernels.supplied import CalledKernel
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

class TiledGram(Gram):
    def __init__(
        self, kernel: Formula, rows: Rows, pool: ThreadPool, cache_bytes: float, noise: float = 0
    ) -> None: ...

class LinearGram(TiledGram):
    def __init__(
        self, kernel: Formula, rows: Rows, pool: ThreadPool, cache_bytes: float
    ) -> None: ...

class StoredGram(Gram):
    def __init__(self, rows: Rows, pool: ThreadPool, cache_bytes: float) -> None: ...

class CalledGram(Gram):
    def __init__(
        self, kernel: CalledKernel, rows: Rows, pool: ThreadPool, cache_bytes: float
    ) -> None: ...
