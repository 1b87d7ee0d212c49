from skmeb._kernels.gram import Gram
from skmeb._types import Floats, Indices

class Measure:
    value: float
    gap: float
    multiplier: float
    highest: float
    quadratic: float
    rise: float
    fall: float

class Dual:
    gram: Gram
    u: Floats
    g: Floats
    b: Floats
    lower: Floats
    upper: Floats
    ridge: Floats | None
    kink: float
    bias: float
    rho: float
    has_total: bool
    total: float
    def __init__(
        self,
        gram: Gram,
        b: Floats,
        lower: Floats,
        upper: Floats,
        *,
        ridge: Floats | None = None,
        kink: float = 0,
        bias: float = 0,
        rho: float = 0,
        total: float | None = None,
        u: Floats | None = None,
        g: Floats | None = None,
    ) -> None: ...
    def __len__(self) -> int: ...
    def take(self, at: Indices) -> Dual: ...
    def put(self, at: Indices, part: Dual) -> None: ...
    def follow(self, source: Dual, change: Floats, at: Indices | None = None) -> None: ...
    def refresh(self, source: Dual | None = None) -> None: ...
    def measure(self, multiplier: float | None = None) -> Measure: ...
    def losses(self, multiplier: float) -> Floats: ...
    def slopes(self) -> tuple[Floats, Floats]: ...
    def violations(self, multiplier: float) -> Floats: ...
    def split(self, low: float, high: float) -> tuple[Indices, Indices]: ...
    def count_free(self) -> int: ...
    def has_two_sided(self) -> bool: ...
