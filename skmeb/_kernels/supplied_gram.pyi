from skmeb._data.rows import Rows
from skmeb._kernels.gram import Gram
from skmeb._kernels.supplied import CalledKernel
from skmeb._runtime.threads import ThreadPool

class StoredGram(Gram):
    def __init__(self, rows: Rows, pool: ThreadPool, cache_bytes: float) -> None: ...

class CalledGram(Gram):
    def __init__(
        self, kernel: CalledKernel, rows: Rows, pool: ThreadPool, cache_bytes: float
    ) -> None: ...
