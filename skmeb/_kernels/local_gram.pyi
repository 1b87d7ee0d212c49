from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Formula

NEGLIGIBLE: float

class LocalGram(Gram): ...

def local_if_narrow(kernel: Formula, gram: Gram) -> Gram: ...
