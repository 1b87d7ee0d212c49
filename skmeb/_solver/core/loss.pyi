from skmeb._kernels.gram import Gram
from skmeb._solver.core.dual import Dual
from skmeb._solver.problem import Intercept
from skmeb._types import Floats

class Loss:
    above: float
    below: float
    kink: float
    unit: float
    one_sided: bool
    squared: bool
    def pose(
        self, gram: Gram, targets: Floats, weights: Floats, C: float, intercept: Intercept
    ) -> Dual: ...
    def caps(self, C: float) -> tuple[float, float] | None: ...
    def in_units_of(self, unit: float) -> Loss: ...

def hinge(squared: bool = False) -> Loss: ...
def insensitive(epsilon: float, quantile: float = 0.5, squared: bool = False) -> Loss: ...
