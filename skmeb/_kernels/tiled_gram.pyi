from skmeb._data.rows import Rows
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool

class TiledGram(Gram):
    def __init__(
        self, kernel: Kernel, rows: Rows, pool: ThreadPool, cache_bytes: float, noise: float = 0
    ) -> None: ...

class LinearGram(TiledGram):
    def __init__(
        self, kernel: Kernel, rows: Rows, pool: ThreadPool, cache_bytes: float
    ) -> None: ...
