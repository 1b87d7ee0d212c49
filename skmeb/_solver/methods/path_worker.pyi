from typing import Any

from numpy.typing import NDArray

from skmeb._runtime.threads import ThreadPool
from skmeb._types import Indices

class PathWorker:
    def __init__(
        self, matrix: NDArray[Any], job: Any, pool: ThreadPool, seconds_left: float
    ) -> None: ...
    def run(self, subproblems: Indices) -> None: ...
