"""Where the time of a fit goes, for the benchmarks."""

import contextlib
import threading
import time
from collections.abc import Iterator

_records: list[dict[str, float]] = []
_lock = threading.Lock()


@contextlib.contextmanager
def record() -> Iterator[dict[str, float]]:
    """Add up the seconds of the fits made inside, over all their threads."""
    seconds = {"kernel": 0.0, "excessive_gap": 0.0, "finishing": 0.0}
    _records.append(seconds)
    try:
        yield seconds
    finally:
        _records.pop()


def add(**spent: float) -> None:
    for seconds in _records:
        with _lock:
            for name, amount in spent.items():
                seconds[name] = seconds.get(name, 0.0) + amount


@contextlib.contextmanager
def phase(name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    add(**{name: time.perf_counter() - started})
