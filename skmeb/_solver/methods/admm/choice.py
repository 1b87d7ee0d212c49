"""What a round of ADMM works on: which variables, and the penalty on each."""

import math

import numpy as np
from numpy.typing import NDArray

from skmeb._solver.core.dual import Dual
from skmeb._types import Floats, Indices

# Beside the free variables, a round takes violators up to this share of their number, and then
# this share of the variables next in line. A factor's cost is cubic, so small steps are cheapest.
_ENTERING, _SPARE = 0.5, 0.1
# Every round updates all rows, and a small factor costs less than that. So a round may always take
# this many violators, times the square root of the cycles that a kernel column costs.
_BALANCE = 7
# A few more variables cost nothing, and make a median meaningful.
_FEW = 32
# The share of a working set that free variables may take, if they do not all fit.
_FREE_SHARE = 0.8
# The usual penalty is this many times a typical slope, divided by a typical distance from a bound.
_USUAL = 3.0
# A clearly free variable's penalty is lowered by up to the first factor, and a clearly bound one's
# is raised by up to the second.
_LOOSEST, _TIGHTEST = 30.0, 1000.0
# A variable's state is clear once it exceeds the last round's error this many times.
_CLEAR = 6.0


def free_mask(dual: Dual) -> NDArray[np.bool_]:
    return (dual.u != 0) & (dual.u > dual.lower) & (dual.u < dual.upper)


class Ranking:
    """A point's variables in the order that they deserve a place: free, violating, the rest."""

    def __init__(self, point: Dual, multiplier: float, turn: int) -> None:
        u, free = point.u, free_mask(point)
        # How far the slope is from moving a variable, and how far the variable is from a bound.
        self._clearance = clearance = -point.violations(multiplier)
        self._room = np.minimum(np.minimum(u - point.lower, point.upper - u), abs(u))
        clearance[free] = 0
        self.free, self._chance = np.flatnonzero(free), np.random.default_rng(turn)
        # The worst violators are neighbours, and one would do for many: a random order is better.
        self.violators = self._chance.permutation(np.flatnonzero(clearance < 0))
        self._least_entering = _BALANCE * math.sqrt(len(u) * point.gram.value_cost)
        rest = np.flatnonzero(~free & (clearance >= 0) & (clearance < math.inf))
        if (wanted := len(self.free) + _FEW) < len(rest):
            rest = rest[clearance[rest] <= np.partition(clearance[rest], wanted)[wanted]]
        self._rest = rest[np.argsort(clearance[rest], kind="stable")[:wanted]]
        slopes = clearance[self._rest] if len(rest) >= _FEW else point.b - multiplier
        rooms = self._room[self.free] if len(self.free) else abs(u).max()
        with np.errstate(all="ignore"):
            self.usual_penalty = float(_USUAL * np.median(abs(slopes)) / np.median(rooms))

    def working_set(self, most: int) -> Indices:
        free = self.free
        if len(free) > _FREE_SHARE * most and len(free) + len(self.violators) > most:
            room = max(int(_FREE_SHARE * most), most - len(self.violators))
            free = np.sort(self._chance.choice(free, room, replace=False))
        entering = min(len(self.violators), int(max(_ENTERING * len(free), self._least_entering)))
        size = min(len(free) + entering + int(_SPARE * len(free)) + _FEW, most)
        return np.concatenate([free, self.violators, self._rest])[:size]

    def penalties(self, at: Indices, usual: float, error: float) -> Floats:
        """As an interior-point method would weigh them, so that late rounds are Newton steps.

        `error` is the root mean square of sqrt(penalty) (x - u) after the last round.
        """
        if not error < math.inf:
            return np.full(len(at), usual)
        unclear = _CLEAR * error * math.sqrt(usual) + 1e-300
        with np.errstate(over="ignore"):
            ratio = (self._clearance[at].clip(min=0) + unclear) / (usual * self._room[at] + unclear)
        return usual * ratio.clip(1 / _LOOSEST, _TIGHTEST)
