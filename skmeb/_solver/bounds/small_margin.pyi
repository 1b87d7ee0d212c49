from skmeb._data.rows import Rows
from skmeb._types import Floats

class SmallMarginBounds:
    def __init__(self, rows: Rows, sizes: Floats, value_errors: Floats, linear: bool) -> None: ...
