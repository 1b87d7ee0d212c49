from skmeb._kernels.gram import Gram
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix

def fill_lines(
    gram: Gram, out: Matrix, first: int, stop: int, norms: Floats | None = None
) -> None: ...
def fill_rbf(distances: Matrix, gamma: float, out: Matrix, pool: ThreadPool) -> None: ...
