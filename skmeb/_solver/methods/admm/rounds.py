"""Finish an ill-conditioned dual by ADMM, on working sets that hold the free variables.

Blocks crawl when thousands of free variables are nearly dependent, as at large C: each undoes
the others. One factor of their whole matrix takes that coupling out. A round chooses a working
set, factors it, takes some tens of steps, and updates all residuals.

There are two points. u is in the box. x is slightly outside it, but its residuals are far more
accurate, so they steer. The dual keeps its own point until the end of a run.
"""

import math

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.feasibility import balance
from skmeb._solver.methods.admm.choice import Ranking, free_mask
from skmeb._solver.methods.admm.cholesky import Factor, largest_factor
from skmeb._solver.methods.admm.steps import take_admm_steps
from skmeb._solver.stopping import Progress
from skmeb._types import Floats, Indices

# The factor's share of the cache, and its room for variables that join later.
_MEMORY_SHARE, _HEADROOM = 0.5, 1.2
# A round is rough, and solved loosely, while the violators that the last round left out are more
# than this share of the free variables. Otherwise it is fine.
_ROUGH = 0.02
# A rough round lowers the distance between x and u to the first share, and a fine round to the
# second. Either takes at most _STEPS steps, which together cost about as much as a factor.
_ROUGH_REDUCTION, _FINE_REDUCTION, _STEPS = 0.05, 1e-3, 60
# The last round's factor is extended, not computed afresh, if that round came within _SLACK times
# its reduction, and extending costs less than _EXTENSION of a new factor. Where a factor of m
# variables costs m^3, a round's steps cost _STEP_COST m^2.
_SLACK, _EXTENSION, _STEP_COST = 4, 0.6, 4000
# The slopes that blocks leave are mostly noise, which makes the first penalty this much too large.
_FIRST_EXCESS = 10
# Factors change from float32 to float64 when the penalty falls below _SINGLE_PENALTY of the
# matrix's diagonal. They also change when float32's error reaches a share of a round's first
# distance between x and u: _ROUGH_ERROR in a rough round, and _FINE_ERROR in a fine one.
_SINGLE_PENALTY, _ROUGH_ERROR, _FINE_ERROR = 3e-5, 0.3, 0.1
# Kernel products stay in float32 until the violators left out fall to this share of the free
# variables. Rounds are still rough then, so they absorb the jump in the residuals.
_SINGLE_PRODUCTS = 0.15
# A run gives up after _PATIENCE idle rounds. A round is idle if no gap falls to _FALL of its least
# so far, and the dual's value rises by less than _RISE of the gap.
_PATIENCE, _FALL, _RISE = 5, 0.8, 2e-3


def most_variables(dual: Dual, single: bool) -> int:
    return largest_factor(_MEMORY_SHARE * dual.gram.cache_bytes, single)


def typical_diagonal(dual: Dual) -> float:
    return float(np.diag(dual.gram.matrix(spaced(len(dual), 16))).mean() + dual.bias + dual.rho)


class Admm:
    def __init__(self, dual: Dual, progress: Progress) -> None:
        """The dual moves to float64, and its residuals are right again after each run."""
        self._dual, self._progress = dual, progress
        self._x, self._multiplier = dual.u.copy(), dual.measure().multiplier
        self._state = dual.take(np.arange(len(dual)))  # u, with the residuals at x
        dual.gram = dual.gram.precise()
        self._diagonal, self._single = typical_diagonal(dual), True
        self._factor: Factor | None = None
        self._at, self._penalty = np.arange(0), np.empty(0)
        self._error, self._extensible, self._rounds = math.inf, False, 0

    def run(self, relative_gap: float) -> bool:
        """Move the dual to a point with this gap. If False, to the best point at hand."""
        dual = self._dual
        least, highest, idle = np.full(2, math.inf), -math.inf, 0
        while idle < _PATIENCE and not self._progress.exhausted() and self._round():
            gap, value = self._estimate()
            goal, true_gap = relative_gap * abs(value), math.inf
            if gap <= goal:
                point = self._feasible_point()
                if (true_gap := point.measure().gap) <= goal:
                    dual.u[:], dual.g[:] = point.u, point.g
                    return True
            gaps = np.array([gap, true_gap])
            fell = gaps < _FALL * least
            idle = 0 if fell.any() or value > highest + _RISE * gap else idle + 1
            least, highest = np.where(fell, gaps, least), max(value, highest)
        self._factor, point = None, self._feasible_point()
        old, new = dual.measure(), point.measure()
        # Blocks soon mend the gap of a higher point, but a fit that ends here needs a good model.
        if new.gap < old.gap if self._progress.exhausted() else new.value > old.value:
            dual.u[:], dual.g[:] = point.u, point.g
        else:
            dual.refresh()
        return False

    def _estimate(self) -> tuple[float, float]:
        """The gap and the value, if x and u were one point."""
        state, x = self._state, self._x
        state.total = state.u.sum()
        value = (x * (state.b + state.g)).sum() / 2 - state.kink * abs(state.u).sum()
        value -= ((x - state.u) * (state.g - self._multiplier)).sum()
        if state.ridge is not None:
            value -= (state.ridge * state.u**2).sum() / 2
        return state.measure(self._multiplier).gap, value

    def _nearest_to_x(self) -> Floats:
        """u's variables on bounds, and x's for the rest: the fewer change, the less g does."""
        state = self._state
        low, high = np.where(state.u > 0, 0, state.lower), np.where(state.u < 0, 0, state.upper)
        return np.where(free_mask(state), self._x.clip(low, high), state.u)

    def _feasible_point(self) -> Dual:
        self._leave_single_products()
        point = self._state.take(np.arange(len(self._x)))
        point.u[:], point.total = self._nearest_to_x(), self._dual.total
        if point.has_total:
            missing = point.total - point.u.sum()
            room = (point.upper - point.u if missing > 0 else point.u - point.lower).clip(
                max=abs(point.u)
            )
            point.u[room.argmax()] += math.copysign(min(abs(missing), room.max()), missing)
            np.clip(point.u, point.lower, point.upper, out=point.u)
            balance(point)
        point.follow(point, point.u - self._x)
        return point

    def _leave_single_products(self) -> None:
        state = self._state
        if state.gram.noise:
            state.gram, state.g[:] = self._dual.gram, state.b
            state.follow(state, self._x)

    def _round(self) -> bool:
        """False if no round can be taken."""
        self._rounds += 1
        self._progress.n_iter += 1
        ranking = Ranking(self._state, self._multiplier, self._rounds)
        usual = ranking.usual_penalty / (_FIRST_EXCESS if self._rounds == 1 else 1)
        if not 0 < usual < math.inf:
            return False
        wanted = np.concatenate([ranking.free, ranking.violators])
        outside = wanted[~np.isin(wanted, self._at)]
        rough = len(outside) > _ROUGH * len(ranking.free)
        if self._rounds > 1 and usual < _SINGLE_PENALTY * self._diagonal:
            self._leave_single_factors(len(ranking.free))
        if len(outside) < _SINGLE_PRODUCTS * len(ranking.free) or not self._single:
            self._leave_single_products()
        while not self._prepare_factor(ranking, outside, usual):
            if not self._single or self._progress.exhausted():
                return False
            self._single = False
        error = self._take_steps(_ROUGH_REDUCTION if rough else _FINE_REDUCTION, usual)
        if error > (_ROUGH_ERROR if rough else _FINE_ERROR):
            if not self._state.gram.noise:
                self._leave_single_factors(len(ranking.free))
            self._leave_single_products()
        return not math.isnan(error)

    def _leave_single_factors(self, free: int) -> None:
        """A float32 factor of all free variables still does better than float64 on a part."""
        self._single &= most_variables(self._dual, single=False) < 1.1 * free

    def _prepare_factor(self, ranking: Ranking, outside: Indices, usual: float) -> bool:
        dual, most = self._dual, most_variables(self._dual, self._single)
        at, kept = ranking.working_set(most), len(self._at)
        if self._factor and self._factor.single != self._single:
            self._factor = None
        m, grown = len(at), kept + len(outside)
        cheap = grown**3 - kept**3 + _STEP_COST * (grown**2 - m**2) < _EXTENSION * m**3
        if self._factor and self._extensible and cheap and grown <= self._factor.capacity:
            at = np.concatenate([self._at, outside])
        else:
            kept = 0
        if not self._factor or self._factor.capacity < len(at):
            self._factor = None  # Free the old one first.
            self._factor = Factor(dual.gram.pool, min(most, int(_HEADROOM * m)), self._single)
        penalty = ranking.penalties(at, usual, self._error)
        penalty[:kept] = self._penalty[:kept]
        self._at, self._penalty = at, penalty
        diagonal = penalty if dual.ridge is None else penalty + dual.ridge[at]
        return m > 1 and self._factor.extend(dual, at, diagonal, kept, self._progress.seconds_left)

    def _take_steps(self, reduction: float, usual: float) -> float:
        """Return the error that rounding left in the slopes, over the first distance of x and u."""
        state, x, at = self._state, self._x, self._at
        assert self._factor
        ridge, moved = 0.0 if state.ridge is None else state.ridge[at], x[at]
        held = state.g[at] - self._multiplier - ridge * moved
        # Outside the working set, x and u are one.
        part, state.u[:] = state.take(at), self._nearest_to_x()
        change = state.u - x
        change[at] = 0
        part.follow(state, change)
        part.g[:] -= self._multiplier + ridge * moved
        part.total = self._dual.total - (x + change).sum() + moved.sum()
        shift, first, last = take_admm_steps(
            self._factor, part, moved, held, self._penalty, reduction, _STEPS,
            self._progress.seconds_left,
        )  # fmt: skip
        if not math.isfinite(last):
            state.u[:] = x[:] = self._dual.u
            state.refresh()
            return math.nan
        change[at] = moved - x[at]
        state.follow(state, change)
        x += change
        state.u[at], self._multiplier = part.u, self._multiplier + shift
        self._error, self._extensible = (
            last / math.sqrt(len(at)),
            last <= _SLACK * reduction * first,
        )
        errors = state.g[at] - self._multiplier - ridge * moved - part.g
        return math.sqrt((errors**2 / self._penalty.clip(min=usual)).sum()) / (first + 1e-300)
