from skmeb._kernels.gram import Gram
from skmeb._kernels.store import StoredMatrix

class MatrixGram(Gram):
    def __init__(self, matrix: StoredMatrix) -> None: ...
