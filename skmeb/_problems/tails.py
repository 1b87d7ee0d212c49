"""The rows with the largest scores, by count and by weight."""

import numpy as np

from skmeb._types import Floats, Indices

# The threshold for a short tail is read from a sample with about this many rows in the tail.
_SAMPLED_TAIL = 32


def heaviest_tail(scores: Floats, weights: Floats, share: float, count: int) -> Indices:
    """The top rows that hold more than `share` of the weight, and about `count` more."""
    n = len(scores)
    if share:
        order = np.argsort(-scores)
        held = np.cumsum(weights[order])
        return np.sort(order[: np.searchsorted(held, share * held[-1]) + 1 + count])
    if n <= count:
        return np.arange(n)
    stride = max(count // _SAMPLED_TAIL, 1)
    rank = max(count // stride, 1)
    tail = np.flatnonzero(scores >= np.partition(scores[::stride], -rank)[-rank])
    if len(tail) > (2 * count if stride > 1 else count):
        tail = np.sort(tail[np.argpartition(scores[tail], -count)[-count:]])
    return tail
