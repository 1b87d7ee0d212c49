"""From a column to the coordinates that the kernel sees.

A column is first split into numeric parts. Numbers give themselves, with the median in their gaps,
and a flag for those gaps. Categories give a flag for each common one, and if there are many, their
mean targets. Each part then goes through its warp, a rising piecewise linear function.

An encoding is a dict of plain values, since it is saved with a model:
    "fill"    for numbers, the value of a gap
    "markers" and the words that stand for one
    "labels"  for categories, those that are known
    "table"   their parts: a row for each label, then one for a gap and one for any other label
    "warps"   (part, knots, heights) for each part that the model uses
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmeb._auto.frames import Column
from skmeb._types import Floats, Indices

Encoding = dict[str, Any]

# The most categories of a column that get a flag. The mean targets tell the others apart.
_FLAGS = 24
# With more categories than this, rows are too few to learn of each from its flag alone.
_FEW_CATEGORIES = 8
# A category's mean target is drawn towards the overall mean as by this many rows.
_PRIOR_ROWS = 5
# A training row's mean targets come from the other folds, or they would give its own away.
FOLDS = 10


def weighted_quantiles(values: Floats, weights: Floats, levels: Any) -> Floats:
    """Each is one of the values."""
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(totals, totals[-1] * np.asarray(levels))]])


def encode_numbers(column: Column, weights: Floats) -> Encoding:
    values = column.floats()
    known = ~np.isnan(values)
    fill = weighted_quantiles(values[known], weights[known], 0.5) if known.any() else 0
    return {"fill": float(fill), "markers": list(column.markers)}


def encode_categories(
    column: Column, targets: Floats, weights: Floats, folds: Indices
) -> tuple[Encoding, Floats]:
    """Also the rows' mean targets from other folds, which stand for their last parts in a fit.

    `targets` has a line for each output.
    """
    assert column.labels is not None
    gap = len(column.labels)
    codes = np.nan_to_num(column.values, nan=gap).astype(np.intp)
    weights = weights / weights.mean()
    totals = np.bincount(codes, weights, gap + 2)
    # A label that only one row has, such as an id, says no more than an unknown one.
    repeats = np.bincount(codes, minlength=gap + 2) > 1
    kept = np.append(np.flatnonzero(repeats[:gap]), [gap, gap + 1])
    common = np.argsort(-totals * repeats, kind="stable")[: np.clip(repeats.sum(), 1, _FLAGS)]
    parts = [kept == code for code in common]
    if repeats.sum() <= _FEW_CATEGORIES:
        targets = targets[:0]

    cells, held_out = codes * FOLDS + folds, np.empty((len(targets), len(codes)))
    fold_totals = np.bincount(cells, weights)[cells]
    for line, own in zip(targets, held_out, strict=True):
        excess = weights * (line - np.average(line, weights=weights))
        sums = np.bincount(codes, excess, gap + 2)
        parts.append((sums / (totals + _PRIOR_ROWS))[kept])
        own[:] = sums[codes] - np.bincount(cells, excess)[cells]
        own /= totals[codes] - fold_totals + _PRIOR_ROWS
    table = np.array(parts, dtype=np.float64).reshape(-1, len(kept)).T
    return {"labels": [column.labels[code] for code in kept[:-2]], "table": table}, held_out


class Parts:
    """The parts of a column, each computed when it is asked for.

    `held_out` replaces the last parts of the rows `own`.
    """

    def __init__(
        self, encoding: Encoding, column: Column, own: Any = None, held_out: Floats | None = None
    ) -> None:
        self._encoding, self._column, self._own, self._held_out = encoding, column, own, held_out
        if column.labels is not None:
            known = {label: row for row, label in enumerate(encoding["labels"])}
            rows = [known.get(label, len(known) + 1) for label in column.labels] + [len(known)]
            codes = np.nan_to_num(column.values, nan=len(column.labels)).astype(np.intp)
            self._rows = np.array(rows)[codes]

    def __len__(self) -> int:
        return 2 if self._column.labels is None else int(self._encoding["table"].shape[1])

    def values(self, part: int, at: Any = slice(None)) -> Floats:
        if self._column.labels is None:
            values = self._column.take(at).floats()
            gaps = np.isnan(values)
            return gaps * 1.0 if part else np.where(gaps, self._encoding["fill"], values)
        values = self._encoding["table"][self._rows, part]
        if self._held_out is not None and len(self) - part <= len(self._held_out):
            values[self._own] = self._held_out[part - len(self)]
        return np.asarray(values[at])

    def warped(self) -> Iterator[Floats]:
        for part, knots, heights in self._encoding["warps"]:
            yield np.interp(self.values(part), knots, heights)


def owners(encodings: list[Encoding]) -> Indices:
    """The column of each coordinate."""
    return np.repeat(np.arange(len(encodings)), [len(each["warps"]) for each in encodings])


def stack_lines(lines: list[Floats]) -> Floats:
    """As columns, in blocks of rows that stay in the cache."""
    matrix, step = np.empty((len(lines[0]), len(lines))), 4096
    for start in range(0, len(matrix), step):
        matrix[start : start + step] = np.array([line[start : start + step] for line in lines]).T
    return matrix


def stack(parts: list[Parts]) -> Floats:
    return stack_lines([line for each in parts for line in each.warped()])


def coordinates(encodings: list[Encoding], columns: list[Column]) -> Floats:
    used = [Parts(*pair) for pair in zip(encodings, columns, strict=True) if pair[0]["warps"]]
    return stack(used)
