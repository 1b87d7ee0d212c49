"""Every decision to change method in the middle of a fit.

`plan` chooses from a problem's shape, before anything has run. What only the running shows is
decided here: when blocks should grow, turn exact, leave float32 or give way to ADMM, and when a
method should give up so that the plan's next one takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from skmeb._solver.blocks.ascent import Ascent
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.conditioning import (
    LEAST_FREE,
    blocks_allowance,
    is_noiseless,
    low_rank,
    misleads,
)

# Ordinary blocks start with at most this many variables, so that a block's matrix stays in the
# second-level cache.
USUAL_BLOCK = 384
# A block's own cost must be less than the update of all n rows that follows it. So it grows by
# this many variables for each unit of sqrt(n): fewer if its steps are products, more if pairwise.
_BY_GAP_STEPS, _BY_PAIRS = 1.1, 2.2
# The float32 search ends at this relative gap, below which it would chase its own errors.
FLOAT32_GAP = 1e-6
# Blocks double when the gap has not halved in this many passes over the working set.
_SLOW_PASSES = 1.5
# They also count as slow after this many passes over all rows, however the gap falls.
_MANY_PASSES = 4
# Slow blocks are weighed against ADMM each time that their work has grown by this factor.
_CHOICE_EVERY = 1.2
# The kernel's rank takes a factorisation to measure, so that is repeated only at this factor.
_RANK_EVERY = 3
# float32 residuals are checked each time that the work has grown by this factor.
_CHECK_EVERY = 1.5
# A support is mostly on its bounds if it is this many times its free variables.
_MOSTLY_BOUND = 10

# Tens of Newton steps are usual. After this many, other methods do better.
NEWTON_STEPS = 500
# A well-conditioned problem takes tens of passes of sweeps. After this many, others do better.
_SWEEP_PASSES = 1500
# Where there is no other method, sweeps go on until their work has grown by this factor since the
# gap last halved.
_SWEEP_PATIENCE = 4
# A trial of sweeps is quick where few rows matter. It is given up if the first sweeps put more
# than this share of the rows in the support,
TRIAL_SUPPORT = 0.15
# or after this many passes, or if a round leaves this many times the allowed gap.
_TRIAL_PASSES, _TRIAL_GAP = 100, 100
# A batch gives up a linear problem whose support passes this many rows, and this many for each
# feature. Its classes overlap widely, and Newton's method is faster there.
_BATCH_SUPPORT, _BATCH_SUPPORT_A_FEATURE = 200, 8
# A search's path gives up a problem of n variables after n / 2 steps for each variable at one C,
# within these limits. By then a method that can factor a matrix would have finished.
PATH_STEPS = 100, 500

# Whether sweeps should give up, from their passes so far, the gap, and the gap that is allowed.
GivesUp = Callable[[float, float, float], bool]


def sweeps_are_slow(passes: float, gap: float, allowed: float) -> bool:
    return passes >= _SWEEP_PASSES


def trial_has_failed(passes: float, gap: float, allowed: float) -> bool:
    return passes >= _TRIAL_PASSES or gap / _TRIAL_GAP > allowed


def sweeps_have_stopped() -> GivesUp:
    halved, limit = math.inf, float(_SWEEP_PASSES)

    def gives_up(passes: float, gap: float, allowed: float) -> bool:
        nonlocal halved, limit
        if gap < halved / 2:
            halved, limit = gap, max(limit, _SWEEP_PATIENCE * passes)
        return passes >= limit

    return gives_up


def most_batched_support(n_features: int) -> int:
    return max(_BATCH_SUPPORT, _BATCH_SUPPORT_A_FEATURE * n_features)


def usual_size(n: int, pairwise: bool) -> int:
    """Of an ordinary block, in whole vectors."""
    more = (_BY_PAIRS if pairwise else _BY_GAP_STEPS) * math.sqrt(n)
    return min(32 + 16 * int(more / 16), USUAL_BLOCK)


class Pace:
    """Watches the blocks of a working set, and says how its next round is to be taken."""

    def __init__(self, dual: Dual, ascent: Ascent, size: int, cap: int) -> None:
        self._dual, self._ascent = dual, ascent
        self.size, self.cap = size, cap  # of a block
        self.least_size = 0
        self.by_passes = False  # A round is a whole pass over the free variables.
        self.admm = False  # ADMM has taken over.
        # The kernel's numerical rank, if it is low. Exact blocks are then sized by it.
        self.rank: float = math.inf
        self._halved_gap, self._halved_at = math.inf, 0
        self._slow, self._next_choice = False, 0.0
        self._next_check = self._next_rank_test = 0.0

    @property
    def handing_over(self) -> bool:
        """Whether the next round must start from all rows."""
        return self.admm or (self.rank < math.inf and self._dual.gram.noise > 0)

    def is_misled(self) -> bool:
        """Whether float32 has led the point astray. It looks only now and then."""
        if not (self._dual.gram.noise and self._ascent.work > self._next_check):
            return False
        self._next_check = _CHECK_EVERY * self._ascent.work
        return misleads(self._dual, self._dual)

    def wants_last_digits(self, measure: Measure) -> bool:
        return measure.gap < FLOAT32_GAP * abs(measure.value) or self.rank < math.inf

    def forget_gap(self) -> None:
        """The problem has changed, so its gaps so far say nothing of the pace."""
        self._halved_gap = math.inf

    def use_exact_blocks(self, rank: int) -> None:
        self.rank, self.size, self._ascent.exact = rank, min(self.size, 6 * rank), True

    def leave_admm(self) -> None:
        self.admm, self._next_choice = False, math.inf

    def watch(self, measure: Measure, level: Dual) -> None:
        ascent, n = self._ascent, len(level)
        if ascent.pairwise and not self.least_size:
            self.least_size = min(usual_size(len(self._dual), pairwise=True), self.cap)
            self.size = max(self.size, self.least_size)
        visited = (ascent.blocks - self._halved_at) * self.size
        if not self._halved_gap / 2 <= measure.gap <= 4 * self._halved_gap:
            self._halved_gap, self._halved_at = measure.gap, ascent.blocks
        elif self.rank == math.inf and visited > _SLOW_PASSES * n * max(1, self.size / 512):
            self._slow = True
            self._grow(n)
        self._slow |= ascent.blocks * self.size > _MANY_PASSES * len(self._dual)
        if self._slow and not ascent.exact and ascent.work > self._next_choice:
            self._choose_successor(level, ascent.work)

    def _choose_successor(self, level: Dual, work: float) -> None:
        """Hand over to exact blocks or to ADMM, if that is better than more `work` like this."""
        if self._next_choice == math.inf:
            return
        dual, free = self._dual, level.count_free()
        # Ordinary blocks do better with few free variables, unless they have had to grow large.
        hard = free >= LEAST_FREE or work == math.inf or self.size > USUAL_BLOCK
        rank = None
        if work >= self._next_rank_test and (hard or is_noiseless(dual)):
            rank, self._next_rank_test = low_rank(level), _RANK_EVERY * self._ascent.work
        if rank:
            self.use_exact_blocks(rank)
        elif free >= LEAST_FREE:
            self.admm = work > blocks_allowance(dual, level)
        elif free and np.count_nonzero(level.u) > _MOSTLY_BOUND * free and is_noiseless(dual):
            # At the targets' precision, the rank is about the number of free variables.
            self.use_exact_blocks(free)
        self._next_choice = _CHOICE_EVERY * self._ascent.work

    def _grow(self, n: int) -> bool:
        if self.size >= min(n, self.cap):
            return False
        self.size, self._halved_at = min(2 * self.size, self.cap), self._ascent.blocks
        return True

    def escalate(self, leave_float32: Callable[[], object]) -> bool:
        """The rounds have stopped gaining, so try the next remedy. False if none is left."""
        dual, ascent = self._dual, self._ascent
        if not (self.by_passes or ascent.exact) and dual.count_free() > self.size:
            # A few blocks out of many cannot be expected to move the gap.
            self.by_passes = True
            return True
        if not (ascent.exact or self.admm):
            self._choose_successor(dual, work=math.inf)
            if self.admm or ascent.exact:
                return True
        if dual.gram.noise:
            leave_float32()
            return True
        if not ascent.exact:
            ascent.exact = True
            return True
        # Beyond a few times the support, a larger block has nothing more to offer.
        return self._grow(min(len(dual), 4 * int(np.count_nonzero(dual.u)) + USUAL_BLOCK))
