"""Measure what Python and NumPy allocate."""

import tracemalloc


def peak_bytes(function, *args):
    """The most memory that was held at once by allocations made during the call."""
    tracemalloc.start()
    try:
        function(*args)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
