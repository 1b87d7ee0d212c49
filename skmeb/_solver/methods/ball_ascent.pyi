from skmeb._kernels.gram import Gram
from skmeb._types import Floats

def ascend_ball(
    gram: Gram, norms: Floats, max_iter: int, seconds_left: float
) -> tuple[Floats, int]: ...
