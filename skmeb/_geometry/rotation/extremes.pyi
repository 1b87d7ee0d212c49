from skmeb._types import Floats

class ExtremePoints:
    def __init__(self, points: Floats, planar: bool, keep_order: bool = False) -> None: ...
