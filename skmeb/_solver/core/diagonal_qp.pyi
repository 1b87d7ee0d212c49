from skmeb._types import Floats

def minimise_diagonal_qp(
    d: Floats, m: Floats, lower: Floats, upper: Floats, sigma: Floats, z: float
) -> Floats: ...
