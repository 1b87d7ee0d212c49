from skmeb._solver.finishing.cholesky import Factor
from skmeb._types import Floats

def tiled_factor(matrix: Floats, diagonal: Floats) -> tuple[Factor, Floats] | None: ...
