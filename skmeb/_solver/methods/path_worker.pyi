from typing import Any

from skmeb._kernels.store import StoredMatrix
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Indices

class PathWorker:
    def __init__(
        self, matrix: StoredMatrix, job: Any, pool: ThreadPool, seconds_left: float
    ) -> None: ...
    def run(self, subproblems: Indices) -> None: ...
