from skmeb._data.rows import Rows
from skmeb._types import Floats

def ball_bounds(
    rows: Rows, weights: Floats, reach: float
) -> tuple[float, float, Floats, float]: ...
