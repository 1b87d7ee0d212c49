from skmeb._kernels.gram import Gram

class PairGram(Gram):
    def __init__(self) -> None: ...
