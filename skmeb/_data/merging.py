"""Solve for each distinct row once, and share its coefficient among its copies afterwards."""

import numpy as np

from skmeb._data.duplicates import group_rows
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
        self, ids: Indices, coef: Floats, cap: float | None
    ) -> tuple[Indices, Indices, Floats]:
        """Return, for each copy that gets a share: which coefficient, the copy's id, the share.

        Copies are filled in order up to `cap` times their weight, which keeps the support
        small. With no cap they share in proportion to weight, as a squared loss requires.
        """
        groups = self._groups[np.searchsorted(self._ids, ids)]
        wanted = np.zeros(len(self.firsts), dtype=bool)
        wanted[groups] = True
        members = np.flatnonzero(wanted[self._groups])
        members = members[np.argsort(self._groups[members], kind="stable")]
        sizes = np.bincount(self._groups[members], minlength=len(wanted))
        counts = sizes[groups]
        entries = np.repeat(np.arange(len(ids)), counts)
        ranks = np.arange(len(entries)) - (np.cumsum(counts) - counts)[entries]
        starts = (np.cumsum(sizes) - sizes)[groups][entries]
        copies = members[starts + ranks]
        fractions = self._weights[copies] / self.totals[groups][entries]
        if cap is not None:
            # Running sums of fractions, not of weights, so that a light group keeps its digits.
            before = np.cumsum(fractions) - fractions
            before -= before[np.arange(len(entries)) - ranks]
            filled = np.maximum(abs(coef) / (cap * self.totals[groups]), 1e-300)[entries]
            shares = np.clip(filled - before, 0, fractions)
            shares[(filled - before < 1e-10 * filled) & (ranks > 0)] = 0
            fractions = np.where(filled > 1 - 1e-12, fractions, shares)
            fractions /= np.bincount(entries, fractions)[entries]
        kept = fractions > 0
        return entries[kept], self._ids[copies[kept]], (coef[entries] * fractions)[kept]
