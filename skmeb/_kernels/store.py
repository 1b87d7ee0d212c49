"""Whole kernel matrices in float32, shared by the folds, pairs and candidates of a search."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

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


@dataclass
class _Slot:
    matrix: Matrix
    kernel: Kernel | None = None
    users: int = 0
    ready: bool = False


class MatrixStore:
    """Lends the matrix of a kernel over the rows, and holds at most `capacity` matrices.

    An RBF matrix is the exponential of the squared distances, which are kept if there is room.
    Filling a matrix from them costs less than touching fresh memory, so a matrix that no one is
    using is overwritten before another is allocated.
    """

    def __init__(self, rows: Rows, capacity: int) -> None:
        self.rows, self.capacity = rows, capacity
        self._slots: list[_Slot] = []
        self._distances: Matrix = None
        self._changed = threading.Condition()
        self._norms = squared_distances(rows, None, ThreadPool())

    def share_distances(self, kernel: Kernel, threads: int) -> None:
        """Compute the distances once, if they serve this kernel and leave room for two others."""
        if self._distances is None and self.capacity > 2 and self._takes_distances(kernel):
            self.capacity -= 1
            del self._slots[self.capacity :]
            self._distances = self._allocate()
            self._fill_distances(self._distances, threads)

    def holds(self, kernel: Kernel) -> bool:
        return any(slot.kernel is kernel for slot in self._slots)

    @contextlib.contextmanager
    def lend(self, kernel: Kernel, pool: ThreadPool) -> Iterator[Matrix]:
        with self._changed:
            while (slot := self._claim(kernel)) is None:
                self._changed.wait(_POLL)
                pool.check()
            slot.users += 1
        try:
            if not slot.ready:
                self._fill(kernel, slot.matrix, pool)
                with self._changed:
                    slot.ready = True
                    self._changed.notify_all()
            yield slot.matrix
        finally:
            with self._changed:
                slot.users -= 1
                slot.kernel = kernel if slot.ready else None
                self._changed.notify_all()

    def _claim(self, kernel: Kernel) -> _Slot | None:
        """A slot that holds this kernel or is now to be filled with it; None to wait."""
        if held := next((slot for slot in self._slots if slot.kernel is kernel), None):
            return held if held.ready else None
        free = next((slot for slot in self._slots if not slot.users), None)
        if free is None and len(self._slots) < self.capacity:
            self._slots.append(free := _Slot(self._allocate()))
        if free:
            free.kernel, free.ready = kernel, False
        return free

    def _allocate(self) -> Matrix:
        return np.empty((len(self.rows), len(self.rows)), np.float32)

    def _takes_distances(self, kernel: Kernel) -> bool:
        if not isinstance(kernel, RBF):
            return False
        reach = float(self._norms.max())
        return kernel.gamma * reach < _EXPANDED_REACH and max(kernel.gamma, reach) < _FLOAT32_RANGE

    def _fill(self, kernel: Kernel, out: Matrix, pool: ThreadPool) -> None:
        if kernel.stored:
            ids = self.rows.locate(np.arange(len(out)))
            for first in range(0, len(out), step := max(_COPIED_VALUES // len(out), 1)):
                out[first : first + step] = self.rows.matrix[np.ix_(ids[first : first + step], ids)]
                pool.check()
        elif isinstance(kernel, RBF) and self._takes_distances(kernel):
            if self._distances is None:
                self._fill_distances(out, pool.size)
            fill_rbf(out if self._distances is None else self._distances, kernel.gamma, out, pool)
        else:
            fill_lines(kernel.gram(self.rows, pool, 0), out, 0, len(out))

    def _fill_distances(self, out: Matrix, threads: int) -> None:
        n = len(out)

        def fill(part: int, pool: ThreadPool) -> None:
            gram = LINEAR.gram(self.rows, pool, 0)
            fill_lines(gram, out, part * n // threads, (part + 1) * n // threads, self._norms)

        run_side_by_side(fill, range(threads), threads)
