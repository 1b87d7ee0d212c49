from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.admm.cholesky import Factor
from skmeb._types import Floats

def take_admm_steps(
    factor: Factor,
    part: Dual,
    x: Floats,
    held: Floats,
    penalty: Floats,
    reduction: float,
    limit: int,
    seconds_left: float,
) -> tuple[float, float, float]: ...
