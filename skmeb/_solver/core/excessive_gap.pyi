from skmeb._solver.core.dual import Dual

class ExcessiveGap:
    L: float
    mu: float
    k: int
    products: int
    overshot: bool
    def __init__(
        self, dual: Dual, L: float, adaptive: bool = True, extrapolate: bool = False
    ) -> None: ...
    def restart(self) -> None: ...
    def step(self) -> None: ...
    def show(self, primal: bool) -> None: ...
