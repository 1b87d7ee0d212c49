"""How much a model's output depends on each column."""

from collections.abc import Callable

import numpy as np

from skmeb._types import Floats, Indices

# A model keeps the coordinates of this many rows for the purpose.
SAMPLE_ROWS = 400
# Each row is predicted once for each column. So wide models take fewer rows, down to this many,
# to stay within about this many differences between coordinates.
_LEAST_ROWS, _WORK = 16, 3e10
# The rows are predicted about this many values at a time.
_CHUNK_VALUES = 2**22


def importances(
    output: Callable[[Floats], Floats], sample: Floats, owners: Indices, columns: int, support: int
) -> Floats:
    """The mean change in the output when a column takes another row's value, as a share of all.

    `owners` is the column of each coordinate, and `support` the rows that a prediction meets.
    """
    used = np.unique(owners)
    rows = sample[: max(int(_WORK / (len(used) * len(owners) * (support + 1))), _LEAST_ROWS)]
    others, before = np.roll(rows, 1, axis=0), output(rows).reshape(len(rows), -1)
    changes, step = np.zeros(columns), max(_CHUNK_VALUES // rows.size, 1)
    for start in range(0, len(used), step):
        chosen = used[start : start + step]
        swapped = np.where(owners == chosen[:, None, None], others, rows).reshape(-1, len(owners))
        after = output(swapped).reshape(len(chosen), *before.shape)
        changes[chosen] = abs(after - before).sum(axis=(1, 2))
    return changes / changes.sum() if changes.any() else np.full(columns, 1 / columns)
