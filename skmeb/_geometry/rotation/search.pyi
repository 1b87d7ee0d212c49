from skmeb._geometry.rotation.relaxation import Relaxation
from skmeb._geometry.rotation.symmetry import Symmetries
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

class RotationSearch:
    lower: float
    upper: float
    rotation: Floats
    centre: Floats
    n_open: int
    is_pinned: bool
    def __init__(
        self, relaxation: Relaxation, symmetries: Symmetries, planar: bool, pool: ThreadPool
    ) -> None: ...
    def consider(self, q: Floats, time_limit: float) -> None: ...
    def run(self, splits: int, time_limit: float, relative: float, absolute: float) -> int: ...
