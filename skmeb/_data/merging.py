"""Solve for each distinct row once, and share its coefficient among its copies afterwards."""

import numpy as np

from skmeb._data.duplicates import group_rows, share_among_copies
from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices


class Merger:
    def __init__(
        self, rows: Rows, targets: Floats | None, weights: Floats, pool: ThreadPool
    ) -> None:
        self._ids, self._weights = rows.locate(np.arange(len(rows))), weights
        self._groups, self.firsts = group_rows(rows, targets, pool)
        self.totals: Floats = np.bincount(self._groups, weights).astype(np.float64, copy=False)

    def representatives(self, ids: Indices) -> tuple[Indices, Indices]:
        """Which of these ids are known, and the first copy of each of those."""
        at = np.searchsorted(self._ids, ids).clip(max=len(self._ids) - 1)
        known = np.flatnonzero(self._ids[at] == ids)
        return known, self._ids[self.firsts[self._groups[at[known]]]]

    def spread(
        self, ids: Indices, coef: Floats, caps: tuple[float, float] | None
    ) -> tuple[Indices, Indices, Floats]:
        """Return, for each copy that gets a share: which coefficient, the copy's id, the share.

        Copies are filled in order up to their sign's cap times their weight, which keeps the
        support small. With no cap they share in proportion to weight, as a squared loss requires.
        """
        all_rows = self._ids[-1] == len(self._ids) - 1  # They ascend, so each is its own place.
        wanted = self._groups[ids if all_rows else self._ids.searchsorted(ids)]
        weights, coef = np.ascontiguousarray(self._weights), np.ascontiguousarray(coef)
        entries, copies, shares = share_among_copies(
            self._groups, weights, self.totals, wanted, coef, caps
        )
        return entries, self._ids[copies], shares
