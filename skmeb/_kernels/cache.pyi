from skmeb._kernels.gram import Gram

class CachedGram(Gram):
    def __init__(self, whole: Gram, capacity: int) -> None: ...
