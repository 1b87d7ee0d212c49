from skmeb._data.gram import Gram

class CachedGram(Gram):
    def __init__(self, whole: Gram, capacity: int) -> None: ...
