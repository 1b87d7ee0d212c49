"""Measures of what makes blocks slow on a dual. `handover` decides by them."""

import math

import numpy as np
from scipy.linalg.lapack import dpstf2

from skmeb._data.statistics import spaced
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.admm.choice import free_mask
from skmeb._solver.methods.admm.rounds import most_variables, typical_diagonal

# With fewer free variables, a block holds them all.
LEAST_FREE = 100
# The rank is measured on this many free variables, down to pivots of this share of the diagonal.
_RANK_SAMPLE, _LEAST_PIVOT = 128, 1e-11
# A rank below this share of the sample is that of the kernel, not of the sample.
_LOW_RANK = 0.5
# Targets count as noiseless if the dual's value, for each unit of |u|, is below this share of their
# spread. Noise would let the support rows earn more.
_NOISELESS = 0.08
# A kernel is narrow if its mean value on this many rows is below this share of its diagonal.
_WIDTH_SAMPLE, _NARROW = 64, 0.05
# ADMM is ruled out unless its factor has room for this many variables, and for a third of the free.
_LEAST_SET, _PARTS = 300, 3
# Large coefficients must cancel to give values of the targets' size, and that slows blocks down.
# They are level with ADMM where a free coefficient times k(x, x) is this many times the targets'
# spread. Beyond that, ADMM's lead grows about as this power of the ratio.
_CANCELLING, _POWER = 10, 1.5
# On noiseless targets, blocks seldom close a gap that is this many times the dual's value. The time
# that they are allowed is then divided by the same number.
_FAR = 10
# float32 residuals are checked on this many rows. They mislead if their error could be this share
# of what the variables earn.
_ERROR_SAMPLE, _MISLEADING = 16, 0.25


def misleads(dual: Dual, part: Dual) -> bool:
    """Whether float32 errors lift a regression's value, judged by the residuals of a `part`.

    Smooth targets earn next to nothing along the kernel's null space. Rounding errors pay more
    there, and blocks would follow them until most variables are on their bounds.
    """
    if not (dual.gram.noise and part.has_two_sided()):
        return False
    length = abs(part.u).sum()
    earned = abs((part.u * part.b).sum() - part.kink * length)
    if not dual.gram.noise * length**2 > earned:
        return False
    moved, support = np.flatnonzero(part.u), dual.take(np.flatnonzero(dual.u))
    sample = part.take(moved[spaced(len(moved), _ERROR_SAMPLE)])
    believed, sample.g[:] = sample.g.copy(), sample.b
    sample.gram, support.gram = sample.gram.precise(), support.gram.precise()
    sample.follow(support, support.u)
    return bool(np.std(sample.g - believed) * length > _MISLEADING * earned)


def is_narrow(dual: Dual) -> bool:
    """Whether the kernel couples each row to a few neighbours only."""
    K = dual.gram.matrix(spaced(len(dual), _WIDTH_SAMPLE))
    return bool(K.min() >= 0 and K.sum() - K.trace() < _NARROW * len(K) * K.trace())


def is_noiseless(dual: Dual) -> bool:
    """Whether the support earns so little that few of its variables will stay on their bounds."""
    return bool(dual.measure().value < _NOISELESS * abs(dual.u).sum() * dual.b.std())


def low_rank(level: Dual) -> int | None:
    """The numerical rank of the kernel, on the free variables if they are many. None unless low.

    The optimum then has no more free variables than that, and small exact blocks find them.
    """
    at = np.flatnonzero(free_mask(level))
    at = at if len(at) >= LEAST_FREE else np.arange(len(level))
    if level.ridge is not None or not level.gram.definite:
        return None
    sample = level.gram.take(at[spaced(len(at), _RANK_SAMPLE)]).precise()
    K = sample.matrix(np.arange(len(sample.rows)))
    # The blocked routine would wake BLAS's threads, which then spin beside ours.
    rank = int(dpstf2(K, tol=_LEAST_PIVOT * K.diagonal().max())[2])
    return rank if rank < _LOW_RANK * len(K) else None


def blocks_allowance(dual: Dual, level: Dual) -> float:
    """The cycles that slow blocks may take before ADMM, judged by their working set `level`.

    That is what ADMM would cost, so a wrong choice at most doubles the time. It is less where
    the variables are large beside the targets, since their terms must then cancel.
    """
    sizes, gram, n = abs(level.u[free_mask(level)]), dual.gram, len(dual)
    most = most_variables(dual, single=True)
    if most < max(len(sizes) / _PARTS, _LEAST_SET):
        return math.inf
    m, rounds = min(1.3 * len(sizes) + 64, most), 8 * max(1, 2 * len(sizes) / most)
    values = rounds * m * (m / 2 + n) + 2 * n * np.count_nonzero(dual.u)
    each_round = m**3 / 80 + 8 * m * m + n * (300 + gram.row_cost) + 1.5e6
    work = rounds * each_round + 2 * gram.value_cost * values
    if is_noiseless(dual) and (measure := dual.measure()).gap > _FAR * abs(measure.value):
        work /= _FAR
    level_of_targets = _CANCELLING * float(dual.b.std())
    term = float(np.median(sizes)) * typical_diagonal(level)
    return work * (level_of_targets / term) ** _POWER if 0 < level_of_targets < term else work
