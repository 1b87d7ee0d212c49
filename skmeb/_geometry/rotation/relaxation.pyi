from skmeb._types import Floats

class Relaxation:
    def __init__(
        self, points: Floats, faces: Floats, basis: Floats, reach: float, planar: bool
    ) -> None: ...
    def greatest_heights(self, directions: Floats) -> Floats: ...
