from typing import Any

from numpy.typing import NDArray

from skmeb._kernels.gram import Gram

class MatrixGram(Gram):
    def __init__(self, matrix: NDArray[Any]) -> None: ...
