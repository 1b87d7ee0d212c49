from typing import Any

from skmeb._kernels.gram import Gram
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.batches.lots import Batch, Results
from skmeb._types import Floats, Indices

class BatchWorker:
    def __init__(
        self,
        batch: Batch,
        results: Results,
        goal: dict[str, Any],
        errors: tuple[Floats, Floats],
        pool: ThreadPool,
        seconds_left: float,
    ) -> None: ...
    def own_tile(self, first: int, stop: int) -> Floats: ...
    def run_lazily(
        self, p: int, top_gram: Gram, top_tile: Floats, side_gram: Gram, side_tile: Floats
    ) -> None: ...
    def run_on_rows(self, problems: Indices) -> None: ...
    def run_on_tiles(
        self, problems: Indices, top: int, top_tile: Floats, side: int, side_tile: Floats
    ) -> None: ...

def nonzero_coefficients(batch: Batch, names: Indices) -> tuple[Indices, Indices, Floats]: ...
