from skmeb._solver.core.dual import Dual
from skmeb._types import Floats

def respond(dual: Dual, values: Floats, mu: float) -> tuple[Floats, Floats, float]: ...
def slopes_along(
    dual: Dual, values: Floats, changes: Floats, mu: float, lengths: Floats
) -> Floats: ...
