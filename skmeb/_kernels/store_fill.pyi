from skmeb._kernels.gram import Gram
from skmeb._types import Floats, Matrix

def fill_lines(
    gram: Gram, out: Matrix, first: int, stop: int, norms: Floats | None = None
) -> None: ...
def fill_rbf(distances: Matrix, rate: float, out: Matrix) -> None: ...
