"""Hand each query to its cell's model, and put the answers back in order."""

import copy
from typing import Any

import numpy as np

from skmeb._cells.tree import by_cell
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Indices, Matrix

# A cell's queries are copied this many at a time, which bounds the memory and the wait for Ctrl-C.
_BLOCK_ROWS = 8192
# Blocks of this many rows on average run side by side. Smaller ones stay on the caller's thread,
# and on the stored models, which keep their support packed between calls.
_THREADED_ROWS = 256


def _ask(model: Any, name: str, rows: Matrix, n_jobs: int | None) -> Any:
    if n_jobs not in (None, model.n_jobs):
        model = copy.copy(model)
        model.n_jobs = n_jobs
    return getattr(model, name)(rows)


def ask_cells(
    models: list[Any], name: str, matrix: Matrix, cells: Indices, n_jobs: int | None, threads: int
) -> Any:
    """Row i's answer is from the method `name` of `models[cells[i]]`."""
    if len(cells) == 1 or (cells == cells[0]).all():
        return _ask(models[cells[0]], name, matrix, n_jobs)
    blocks = [
        at[start : start + _BLOCK_ROWS]
        for at in by_cell(cells, len(models))
        for start in range(0, len(at), _BLOCK_ROWS)
    ]
    blocks.sort(key=len, reverse=True)  # So that the threads end together.
    together = len(cells) >= _THREADED_ROWS * len(blocks) and len(blocks) >= 2 * threads

    def answer(at: Indices, pool: ThreadPool) -> Any:
        return _ask(models[cells[at[0]]], name, matrix[at], pool.size if together else n_jobs)

    answers = run_side_by_side(answer, blocks, threads if together else 1)
    result = np.empty((len(cells), *answers[0].shape[1:]), answers[0].dtype)
    for at, part in zip(blocks, answers, strict=True):
        result[at] = part
    return result
