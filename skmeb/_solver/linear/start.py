"""The start of a linear soft margin: one block, solved on a sample."""

import dataclasses

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._solver.outer.coreset import rows_for_each_chunk
from skmeb._solver.outer.in_memory import solve_chunk
from skmeb._solver.problem import Problem, Start
from skmeb._solver.stopping import Progress

# The start is one block of about this many rows.
_SAMPLE_ROWS = 128


def _sample(chunk: Chunk, problem: Problem, count: int) -> Picked:
    return chunk.pick(problem.seed(chunk, count))


def start_from_sample(problem: Problem, table: Table, progress: Progress) -> Start:
    count = rows_for_each_chunk(table, _SAMPLE_ROWS)
    sample = table.assemble(table.map(_sample, problem, count))
    once = progress.inner(polish=False)
    once.options = dataclasses.replace(once.options, max_iter=1)
    solution = solve_chunk(problem, sample, once)
    plane = solution.bounds.model
    return Start(solution.support, solution.coef, np.append(plane.weights, plane.intercept))
