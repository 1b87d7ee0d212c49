from skmeb._solver.core.dual import Dual
from skmeb._types import Floats

class RowTerms:
    # Each pair is a value and its error.
    gain: tuple[float, float]
    quadratic: tuple[float, float]
    loss: tuple[float, float]
    total: float
    size: float
    top: float
    headroom: float
    def uncapped(self, total: float) -> bool: ...
    def least_margin(self, t: float) -> float: ...
    def __add__(self, other: RowTerms) -> RowTerms: ...
    def enclose(self, t: float, has_total: bool, total: float) -> tuple[float, float, float]: ...

def row_terms(dual: Dual, errors: Floats, t: float) -> RowTerms: ...
