from skmeb._solver.methods.admm.cholesky import Factor
from skmeb._types import Floats

def tiled_factor(matrix: Floats, diagonal: Floats) -> tuple[Factor, Floats] | None: ...
