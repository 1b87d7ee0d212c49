"""Block ascent on nested working sets.

Rows that sit firmly on a bound are set aside, and the rest are solved as a dual of their own,
which may shrink again. On the way back, the rows that were set aside get one update for the net
change. So a row far from the margin meets each support vector about once.
"""

import functools
import math

import numpy as np

from skmeb._solver.blocks.ascent import LARGEST_BLOCK, Ascent
from skmeb._solver.bounds.residuals import recompute_near_margin
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.admm.choice import free_mask
from skmeb._solver.methods.admm.rounds import Admm
from skmeb._solver.methods.conditioning import is_narrow, low_rank
from skmeb._solver.methods.driver import Climber
from skmeb._solver.methods.handover import FLOAT32_GAP, Pace, usual_size
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats, Indices

# Exact blocks start small, and grow with the number of free variables.
_EXACT_BLOCK = 32
# A working set of this many rows is one block; more, if its kernel is costly.
ONE_BLOCK = 320
# A round lasts this many cycles for each row, so that the return to Python is a small part of it.
# It lasts at least the second number, or the third if the working set is one block.
_ROUND_WORK, _LEAST_WORK, _WHOLE_WORK = 300, 1.5e6, 1e7
# A row stays in the working set if it nearly wants to move: its slope is within this share of the
# worst violation of doing so.
_WINDOW = 0.5
# The working set shrinks when no more than this share of it would stay.
_SHRINK = 0.7
# A working set is left when its gap has fallen to this share, to look at the other rows again.
_NESTED_REDUCTION = 0.02
# Setting a row apart costs about this many cycles, which a cheaper update does not repay.
_COPY_WORK = 100
# Under a narrow kernel, blocks are of neighbours once the free variables would fill this many.
_LOCAL_BLOCKS = 4


class WorkingSet(Climber):
    def __init__(
        self, dual: Dual, progress: Progress, exact: bool, norms: Floats | None = None
    ) -> None:
        super().__init__(dual, progress)
        self._norms = norms  # the rows' squared norms, if they are known
        polish = progress.options.polish
        # A block's matrix and its factor may take half of the cache.
        cap = max(ONE_BLOCK, int(math.sqrt(min(dual.gram.cache_bytes / 32, LARGEST_BLOCK**2))))
        size = ONE_BLOCK if polish else _EXACT_BLOCK
        if not (polish or exact):
            size = min(usual_size(len(dual), pairwise=False), cap)
        self._ascent = Ascent(dual.gram.pool, exact or polish, progress.seconds_left)
        self._pace = Pace(dual, self._ascent, size, cap)
        self._admm: Admm | None = None
        # The length of the moves that `_error_bound` covers. The start counts as a move from 0.
        self._counted_length = -abs(dual.u).sum()
        self._error_bound = np.zeros(len(dual))

    def advance(self, measure: Measure, goal: float) -> Measure:
        if self._pace.admm:
            return self._run_admm(measure, goal)
        if self._pace.is_misled():
            measure = self._recover()
        if self.dual.gram.noise and self._pace.wants_last_digits(measure):
            measure = self.leave_single_precision()
        elif self.dual.gram.noise:
            goal = max(goal, FLOAT32_GAP * abs(measure.value) / 2)
        return self._round(self.dual, measure, goal)

    def _recover(self) -> Measure:
        """Go on in float64: from 0, if most of the value was rounding."""
        dual, believed = self.dual, self.dual.measure().value
        dual.gram = dual.gram.precise()
        dual.refresh()
        self._error_bound[:] = 0
        if dual.measure().value < believed / 2 and not dual.total:
            dual.u[:], dual.g[:] = 0, dual.b
        self._pace.forget_gap()
        if rank := low_rank(dual):
            self._pace.use_exact_blocks(rank)
        return dual.measure()

    def _run_admm(self, measure: Measure, goal: float) -> Measure:
        self._admm = self._admm or Admm(self.dual, self.progress)
        # The goal is a share of the present objective, which may be far too high.
        if not self._admm.run(goal / (abs(measure.value) + measure.gap)):
            self._return_to_blocks()
        self._error_bound[:] = 0
        return self.dual.measure()

    def _return_to_blocks(self) -> None:
        self._admm = None
        self._pace.leave_admm()

    @functools.cached_property
    def _narrow(self) -> bool:
        return is_narrow(self.dual)

    def _round(self, level: Dual, measure: Measure, goal: float) -> Measure:
        """Solve a smaller working set if there is one, else take some blocks."""
        ascent, pace, n = self._ascent, self._pace, len(level)
        if ascent.exact:
            free = level.count_free()
            pace.size = min(max(pace.size, 3 * int(min(free, 2 * pace.rank))), pace.cap)
            size, work, window = pace.size, 0.0, 1.0
        elif n <= min(ONE_BLOCK * math.sqrt(max(level.gram.value_cost, 1)), pace.cap):
            size, work, window = n, _WHOLE_WORK, _WINDOW
        else:
            size, work, window = pace.size, max(_ROUND_WORK * n, _LEAST_WORK), _WINDOW
        if n > max(size, 2 * pace.size) and ascent.blocks:
            t = measure.multiplier
            low, high = t + window * (measure.fall - t), t + window * (measure.rise - t)
            near, far = level.split(min(low, t), max(high, t))
            if 1 < len(near) <= _SHRINK * n:
                self._descend(level, near, far, max(0.8 * goal, _NESTED_REDUCTION * measure.gap))
                return level.measure()
        before, most = ascent.blocks, max(self.progress.iterations_left, 1)
        if pace.by_passes and not ascent.exact and size < n:
            work, most = math.inf, min(most, 1 + 2 * level.count_free() // size)
        ascent.local = level.count_free() > _LOCAL_BLOCKS * size and self._narrow
        if pace.rank < math.inf and n > 2 * size and most > 1:
            self._take_scattered_block(level, measure, size)
        ascent.run(level, size, goal, work, most)
        self.progress.n_iter += ascent.blocks - before
        measure = level.measure()
        pace.watch(measure, level)
        return measure

    def _take_scattered_block(self, level: Dual, measure: Measure, size: int) -> None:
        """Solve the free variables with violators from all over.

        The worst violators are neighbours. Under a kernel of low rank they offer one direction
        between them, so a block of them alone moves only a variable or two.
        """
        free = free_mask(level)
        violators = np.flatnonzero(~free & (level.violations(measure.multiplier) > 0))
        room = size - np.count_nonzero(free)
        if not 0 < room < len(violators):
            return
        free[self._chance.choice(violators, room, replace=False)] = True
        block = level.take(at := np.flatnonzero(free))
        self._ascent.run(block, size, 0.0, 0.0, 1)
        level.follow(block, block.u - level.u[at])
        level.u[at] = block.u

    @functools.cached_property
    def _chance(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _descend(self, level: Dual, near: Indices, far: Indices, goal: float) -> None:
        child, stall = level.take(near), StallDetector()
        measure = child.measure()
        while True:
            solved = self._ascent.exact and len(child) <= self._pace.size
            measure = self._round(child, measure, goal)
            stall.observe(measure.value, measure.gap)
            done = solved or not measure.gap > goal or stall.slow >= self.patience
            if done or self._pace.handing_over or self.progress.exhausted():
                break
        change = child.u - level.u[near]
        cheap = level.gram.value_cost * len(near) < _COPY_WORK
        level.follow(child, change, None if cheap else far)
        level.put(near, child)

    def escalate(self) -> bool:
        if self._admm:
            self._return_to_blocks()
            return True
        return self._pace.escalate(self.leave_single_precision)

    def error_bound(self) -> Floats:
        dual, length = self.dual, self._ascent.path_length
        if dual.gram.noise:
            self._error_bound += (length - self._counted_length) * dual.gram.errors(self._norms)
        self._counted_length = length
        return self._error_bound

    def leave_single_precision(self) -> Measure:
        return recompute_near_margin(self.dual, self.error_bound())

    def resume(self) -> None:
        self._admm = None  # Its residuals are not the certifier's.
        if not self.dual.gram.value_cost:  # Linear bounds are verified without the residuals.
            self.dual.refresh()
