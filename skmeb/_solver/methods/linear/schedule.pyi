class Schedule:
    passes: float
    settled: bool
    def run(self, goal: float, passes: float, limit: int, seconds_left: float) -> int: ...
