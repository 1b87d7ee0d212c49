"""Whole kernel matrices in float32, shared by the folds, pairs and candidates of a search."""

import contextlib
import copy
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._kernels.dot_product import LINEAR
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.radial import RBF
from skmeb._kernels.store_fill import fill_lines, fill_rbf
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Matrix

# Up to this exponent, |x|^2 + |y|^2 - 2 x.y in float64 gives kernel values to float32's precision.
_EXPANDED_REACH = 1e8
# Squared distances and gamma must both lie this well within float32's range.
_FLOAT32_RANGE = 1e25
# Seconds between two looks for a cancellation, while a thread waits for a matrix.
_POLL = 0.02
# A precomputed matrix is copied this many values at a time.
_COPIED_VALUES = 2**18
# Up to this many rows, a path reads each RBF value so often that it is better stored.
_FEW_ROWS = 2500
# Stands for the squared distances, which are made from this kernel's values.
_DISTANCES = copy.copy(LINEAR)


class StoredMatrix(NamedTuple):
    """A kernel on all the rows: its values, or with a rate the d of its values 2^(-rate * d)."""

    values: Matrix  # square, contiguous and float32
    rate: float = 0.0

    def diagonal(self) -> Matrix:
        return np.ones(len(self.values), np.float32) if self.rate else self.values.diagonal().copy()


@dataclass
class _Slot:
    matrix: Matrix
    content: Kernel | None = None
    users: int = 0
    ready: bool = False


class MatrixStore:
    """Lends the matrix of a kernel over the rows, and holds at most `capacity` matrices.

    One matrix of squared distances serves the RBF kernel at every gamma. On many rows it is lent
    as it is: a product waits for memory, and takes the exponentials meanwhile. On few, it is kept
    if there is room, and each gamma's values are made from it. Filling a matrix costs less than
    touching fresh memory, so one that nobody is using is overwritten before another is allocated.
    """

    def __init__(self, rows: Rows, capacity: int) -> None:
        self._keeps_distances = capacity > 2 and len(rows) <= _FEW_ROWS
        self.rows, self.capacity = rows, capacity - self._keeps_distances
        self._distances: Matrix = None
        self._slots: list[_Slot] = []
        self._changed, self._measuring = threading.Condition(), threading.Lock()
        self._norms = squared_distances(rows, None, ThreadPool())
        self._reach = float(self._norms.max())

    def _rate(self, kernel: Kernel) -> float:
        """0 unless the distances serve this kernel."""
        gamma = kernel.gamma if isinstance(kernel, RBF) else 0.0
        within = 1 / _FLOAT32_RANGE < gamma and max(gamma, self._reach) < _FLOAT32_RANGE
        return gamma / math.log(2) if within and gamma * self._reach < _EXPANDED_REACH else 0.0

    def content_for(self, kernel: Kernel) -> Kernel:
        """Kernels that share a matrix get the same object."""
        return _DISTANCES if self._rate(kernel) and len(self.rows) > _FEW_ROWS else kernel

    @property
    def is_empty(self) -> bool:
        return not self._slots

    def holds(self, kernel: Kernel) -> bool:
        return any(slot.content is self.content_for(kernel) for slot in self._slots)

    @contextlib.contextmanager
    def lend(self, kernel: Kernel, pool: ThreadPool) -> Iterator[StoredMatrix]:
        content = self.content_for(kernel)
        with self._changed:
            while (slot := self._claim(content)) is None:
                self._changed.wait(_POLL)
                pool.check()
            slot.users += 1
        try:
            if not slot.ready:
                self._fill(content, slot.matrix, pool)
                with self._changed:
                    slot.ready = True
                    self._changed.notify_all()
            yield StoredMatrix(slot.matrix, self._rate(kernel) if content is _DISTANCES else 0.0)
        finally:
            with self._changed:
                slot.users -= 1
                slot.content = content if slot.ready else None
                self._changed.notify_all()

    def _claim(self, content: Kernel) -> _Slot | None:
        """A slot that holds this or is now to be filled with it; None to wait."""
        if held := next((slot for slot in self._slots if slot.content is content), None):
            return held if held.ready else None
        free = next((slot for slot in self._slots if not slot.users), None)
        if free is None and len(self._slots) < self.capacity:
            self._slots.append(free := _Slot(np.empty((len(self.rows),) * 2, np.float32)))
        if free:
            free.content, free.ready = content, False
        return free

    def _fill(self, content: Kernel, out: Matrix, pool: ThreadPool) -> None:
        n = len(out)
        if content is _DISTANCES:
            self._measure(out, pool)
        elif (rate := self._rate(content)) and self._keeps_distances:
            with self._measuring:
                if self._distances is None:
                    self._distances = self._measure(np.empty_like(out), pool)
            fill_rbf(self._distances, rate, out)
        elif rate:
            fill_rbf(self._measure(out, pool), rate, out)
        elif content.stored:
            ids = self.rows.locate(np.arange(n))
            for first in range(0, n, step := max(_COPIED_VALUES // n, 1)):
                out[first : first + step] = self.rows.matrix[np.ix_(ids[first : first + step], ids)]
                pool.check()
        else:
            fill_lines(content.gram(self.rows, pool, 0), out, 0, n)

    def _measure(self, out: Matrix, pool: ThreadPool) -> Matrix:
        """Fill it with the squared distances."""
        n, parts = len(out), pool.size

        def fill(part: int, own: ThreadPool) -> None:
            gram = LINEAR.gram(self.rows, own, 0)
            fill_lines(gram, out, part * n // parts, (part + 1) * n // parts, self._norms)

        run_side_by_side(fill, range(parts), parts, parent=pool)
        return out
