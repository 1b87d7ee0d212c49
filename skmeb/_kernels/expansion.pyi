from typing import Literal

from skmeb._data.rows import Rows
from skmeb._kernels.kernels import Formula
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix

class Expansion:
    def __init__(
        self, kernel: Formula, support: Rows, coef: Matrix, keep: bool = False
    ) -> None: ...
    def __call__(self, queries: Rows, pool: ThreadPool) -> Floats: ...

def linear_products(rows: Rows, weights: Floats, pool: ThreadPool) -> Floats: ...
def weights_order(outputs: int, sparse_rows: bool) -> Literal["C", "F"]: ...
