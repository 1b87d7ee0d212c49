from skmeb._runtime.threads import ThreadPool

class BlockSolver:
    effort: dict[str, float]
    def __init__(self, pool: ThreadPool | None, deadline: float) -> None: ...

def allow_gap_steps(allowed: bool) -> None: ...
