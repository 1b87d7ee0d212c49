"""Block ascent on nested working sets.

Rows that sit firmly on a bound are set aside, and the rest are solved as a dual of their own,
which may shrink again. On the way back, the rows that were set aside get one update for the net
change. So a row far from the margin meets each support vector about once.
"""

import functools
import math

import numpy as np

from skmeb._runtime import timing
from skmeb._solver.blocks.ascent import LARGEST_BLOCK, Ascent
from skmeb._solver.bounds.residuals import recompute_near_margin
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.admm.choice import free_mask
from skmeb._solver.methods.admm.rounds import Admm
from skmeb._solver.methods.conditioning import (
    LEAST_FREE,
    blocks_allowance,
    is_narrow,
    is_noiseless,
    low_rank,
    misleads,
)
from skmeb._solver.methods.driver import Climber
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats, Indices

# A block has about 1.6 sqrt(n) variables, up to this many: its own matrix must cost less than
# the update of all rows that follows, and should stay in the second-level cache.
_BLOCK = 384
# Exact blocks start small, and grow with the number of free variables.
_EXACT_BLOCK = 32
# A working set of this many rows is one block; more, if its kernel is costly.
WHOLE = 320
# A round's cycles: for each row; at least; and at least if the working set is one block. They
# keep the return to Python a small part.
_ROUND_WORK, _LEAST_WORK, _WHOLE_WORK = 300, 1.5e6, 1e7
# A row stays in the working set if it is this share of the worst violation from wanting to move.
_WINDOW = 0.4
# The working set shrinks when no more than this share of it would stay.
_SHRINK = 0.55
# A working set is left when its gap has fallen to this share, to look at the other rows again.
_NESTED_REDUCTION = 0.01
# Setting a row apart costs about this many cycles, which a cheaper update does not repay.
_COPY_WORK = 100
# Blocks double when the gap has not halved in this many passes over the working set.
_SLOW_PASSES = 1.5
# They also count as slow after this many passes over all rows, however the gap falls.
_MANY_PASSES = 4
# The float32 search ends at this relative gap, below which it would chase its own errors.
_SINGLE_GAP = 1e-6
# Under a narrow kernel, blocks are of neighbours once the free variables would fill this many.
_LOCAL_BLOCKS = 4
# Slow blocks are weighed against ADMM each time that their work has grown by this factor.
_CHOICE_EVERY = 1.2
# float32 residuals are checked each time that the work has grown by this factor.
_CHECK_EVERY = 1.5
# A support is mostly on its bounds if it is this many times its free variables.
_MOSTLY_BOUND = 10


class WorkingSet(Climber):
    def __init__(
        self, dual: Dual, progress: Progress, exact: bool, norms: Floats | None = None
    ) -> None:
        super().__init__(dual, progress)
        self._norms = norms  # the rows' squared norms, if they are known
        polish = progress.options.polish
        # A block's matrix and its factor may take half of the cache.
        self._cap = max(WHOLE, int(math.sqrt(min(dual.gram.cache_bytes / 32, LARGEST_BLOCK**2))))
        self._size = WHOLE if polish else _EXACT_BLOCK
        if not (polish or exact):
            self._size = min(_BLOCK, self._cap, 32 + 16 * int(0.1 * math.sqrt(len(dual))))
        self._ascent = Ascent(dual.gram.pool, exact or polish, progress.seconds_left)
        self._halved_gap, self._halved_at = math.inf, 0
        # Whether a round is a whole pass over the free variables.
        self._by_passes = False
        # Whether blocks have been slow, and so slow that ADMM takes over.
        self._slow, self._crawling, self._next_choice = False, False, 0.0
        self._next_check = 0.0
        self._admm: Admm | None = None
        # The kernel's numerical rank, if it is low. Exact blocks are then sized by it.
        self._rank: float = math.inf
        # The length of the moves that `_error_bound` covers. The start counts as a move from 0.
        self._counted_length = -abs(dual.u).sum()
        self._error_bound = np.zeros(len(dual))

    def advance(self, measure: Measure, goal: float) -> Measure:
        if self._crawling:
            return self._run_admm(measure, goal)
        if self.dual.gram.noise and self._ascent.work > self._next_check:
            self._next_check = _CHECK_EVERY * self._ascent.work
            if misleads(self.dual, self.dual):
                measure = self._recover()
        last_digits = measure.gap < _SINGLE_GAP * abs(measure.value) or self._rank < math.inf
        if self.dual.gram.noise and last_digits:
            measure = self.leave_single_precision()
        elif self.dual.gram.noise:
            goal = max(goal, _SINGLE_GAP * abs(measure.value) / 2)
        return self._round(self.dual, measure, goal)

    @timing.phase("kernel")
    def _recover(self) -> Measure:
        """Go on in float64: from 0, if most of the value was rounding."""
        dual, believed = self.dual, self.dual.measure().value
        dual.gram = dual.gram.precise()
        dual.refresh()
        self._error_bound[:] = 0
        if dual.measure().value < believed / 2 and not dual.total:
            dual.u[:], dual.g[:] = 0, dual.b
        self._halved_gap = math.inf
        if rank := low_rank(dual):
            self._use_exact_blocks(rank)
        return dual.measure()

    def _use_exact_blocks(self, rank: int) -> None:
        self._rank, self._size, self._ascent.exact = rank, min(self._size, 6 * rank), True

    def _run_admm(self, measure: Measure, goal: float) -> Measure:
        self._admm = self._admm or Admm(self.dual, self.progress)
        # The goal is a share of the present objective, which may be far too high.
        if not self._admm.run(goal / (abs(measure.value) + measure.gap)):
            self._return_to_blocks()
        self._error_bound[:] = 0
        return self.dual.measure()

    def _return_to_blocks(self) -> None:
        self._admm, self._crawling, self._next_choice = None, False, math.inf

    @functools.cached_property
    def _narrow(self) -> bool:
        return is_narrow(self.dual)

    @property
    def _handing_over(self) -> bool:
        """Whether the next round must start from all rows."""
        return self._crawling or (self._rank < math.inf and self.dual.gram.noise > 0)

    def _round(self, level: Dual, measure: Measure, goal: float) -> Measure:
        """Solve a smaller working set if there is one, else take some blocks."""
        ascent, n = self._ascent, len(level)
        if ascent.exact:
            free = level.count_free()
            self._size = min(max(self._size, 3 * int(min(free, 2 * self._rank))), self._cap)
            size, work, window = self._size, 0.0, 1.0
        elif n <= min(WHOLE * math.sqrt(max(level.gram.value_cost, 1)), self._cap):
            size, work, window = n, _WHOLE_WORK, _WINDOW
        else:
            size, work, window = self._size, max(_ROUND_WORK * n, _LEAST_WORK), _WINDOW
        if n > max(size, 2 * self._size) and ascent.blocks:
            t = measure.multiplier
            low, high = t + window * (measure.fall - t), t + window * (measure.rise - t)
            near, far = level.split(min(low, t), max(high, t))
            if 1 < len(near) <= _SHRINK * n:
                self._descend(level, near, far, max(0.8 * goal, _NESTED_REDUCTION * measure.gap))
                return level.measure()
        before, most = ascent.blocks, max(self.progress.iterations_left, 1)
        if self._by_passes and not ascent.exact and size < n:
            work, most = math.inf, min(most, 1 + 2 * level.count_free() // size)
        ascent.local = level.count_free() > _LOCAL_BLOCKS * size and self._narrow
        if self._rank < math.inf and n > 2 * size and most > 1:
            self._take_scattered_block(level, measure, size)
        ascent.run(level, size, goal, work, most)
        self.progress.n_iter += ascent.blocks - before
        measure = level.measure()
        self._watch_pace(measure, level)
        return measure

    def _take_scattered_block(self, level: Dual, measure: Measure, size: int) -> None:
        """Solve the free variables with violators from all over.

        The worst violators are neighbours. Under a kernel of low rank they offer one direction
        between them, so a block of them alone moves only a variable or two.
        """
        rise, fall = level.slopes()
        free, t = free_mask(level), measure.multiplier
        violators = np.flatnonzero(~free & ((rise > t) | (fall < t)))
        room = size - np.count_nonzero(free)
        if not 0 < room < len(violators):
            return
        free[self._chance.choice(violators, room, replace=False)] = True
        block = level.take(at := np.flatnonzero(free))
        self._ascent.run(block, size, 0.0, 0.0, 1)
        with timing.phase("kernel"):
            level.follow(block, block.u - level.u[at])
        level.u[at] = block.u

    @functools.cached_property
    def _chance(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _descend(self, level: Dual, near: Indices, far: Indices, goal: float) -> None:
        child, stall = level.take(near), StallDetector()
        measure = child.measure()
        while True:
            solved = self._ascent.exact and len(child) <= self._size
            measure = self._round(child, measure, goal)
            stall.observe(measure.value, measure.gap)
            done = solved or not measure.gap > goal or stall.slow >= self.patience
            if done or self._handing_over or self.progress.exhausted():
                break
        with timing.phase("kernel"):
            change = child.u - level.u[near]
            if level.gram.value_cost * len(near) < _COPY_WORK:
                level.follow(child, change)
            else:
                rest = level.take(far)
                rest.follow(child, change)
                level.g[far] = rest.g
        level.u[near], level.g[near] = child.u, child.g

    def _watch_pace(self, measure: Measure, level: Dual) -> None:
        ascent, n = self._ascent, len(level)
        if not self._halved_gap / 2 <= measure.gap <= 4 * self._halved_gap:
            self._halved_gap, self._halved_at = measure.gap, ascent.blocks
        elif self._rank == math.inf and (
            ascent.blocks - self._halved_at
        ) * self._size > _SLOW_PASSES * n * max(1, self._size / 512):
            self._slow = True
            self._grow(n)
        self._slow |= ascent.blocks * self._size > _MANY_PASSES * len(self.dual)
        if self._slow and not ascent.exact and ascent.work > self._next_choice:
            self._choose_successor(level, ascent.work)

    def _choose_successor(self, level: Dual, work: float) -> None:
        """Hand over to exact blocks or to ADMM, if that is better than more `work` like this."""
        if self._next_choice == math.inf:
            return
        free = level.count_free()
        # Ordinary blocks do better with few free variables, unless they have had to grow large.
        hard = free >= LEAST_FREE or work == math.inf or self._size > _BLOCK
        if (hard or is_noiseless(self.dual)) and (rank := low_rank(level)):
            self._use_exact_blocks(rank)
        elif free >= LEAST_FREE:
            self._crawling = work > blocks_allowance(self.dual, level)
        elif free and np.count_nonzero(level.u) > _MOSTLY_BOUND * free and is_noiseless(self.dual):
            # At the targets' precision, the rank is about the number of free variables.
            self._use_exact_blocks(free)
        self._next_choice = _CHOICE_EVERY * self._ascent.work

    def _grow(self, n: int) -> bool:
        ascent = self._ascent
        if self._size >= min(n, self._cap):
            return False
        self._size, self._halved_at = min(2 * self._size, self._cap), ascent.blocks
        return True

    def escalate(self) -> bool:
        if self._admm:
            self._return_to_blocks()
            return True
        if not (self._by_passes or self._ascent.exact) and self.dual.count_free() > self._size:
            # A few blocks out of many cannot be expected to move the gap.
            self._by_passes = True
            return True
        if not (self._ascent.exact or self._crawling):
            self._choose_successor(self.dual, work=math.inf)
            if self._crawling or self._ascent.exact:
                return True
        if self.dual.gram.noise:
            self.leave_single_precision()
            return True
        if not self._ascent.exact:
            self._ascent.exact = True
            return True
        # Beyond a few times the support, a larger block has nothing more to offer.
        return self._grow(min(len(self.dual), 4 * int(np.count_nonzero(self.dual.u)) + _BLOCK))

    def error_bound(self) -> Floats:
        dual, length = self.dual, self._ascent.path_length
        if dual.gram.noise:
            self._error_bound += (length - self._counted_length) * dual.gram.errors(self._norms)
        self._counted_length = length
        return self._error_bound

    @timing.phase("kernel")
    def leave_single_precision(self) -> Measure:
        return recompute_near_margin(self.dual, self.error_bound())

    def resume(self) -> None:
        self._admm = None  # Its residuals are not the certifier's.
        if not self.dual.gram.value_cost:  # Linear bounds are verified without the residuals.
            self.dual.refresh()

    def close(self) -> None:
        ascent = self._ascent
        timing.add(
            kernel=ascent.kernel_seconds,
            excessive_gap=ascent.gap_seconds,
            finishing=ascent.finishing_seconds,
        )
