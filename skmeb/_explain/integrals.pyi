from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

TILE: int

def sum_shares(
    queries: Floats, background: Floats, nodes: Floats, weights: Floats, pool: ThreadPool
) -> Floats: ...
