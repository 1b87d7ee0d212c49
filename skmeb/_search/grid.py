"""The candidates of a search: the caller's values, or ladders that follow the data and grow."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.named import FORMULAS
from skmeb._kernels.radial import Radial
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Sample
from skmeb._search.scales import without_codes

# A ladder's neighbouring values differ by half a decade. It has a first range of rungs, where
# standardised data usually has its best value, and limits. Rung 0 is the data's own scale.
_RATIO = math.sqrt(10)
_C_RUNGS, _C_LIMITS = (-1, 4), (-8, 10)
_GAMMA_RUNGS, _GAMMA_LIMITS = (-3, 1), (-8, 8)
_EPSILON_RUNGS, _EPSILON_LIMITS = (-3, -1), (-8, 0)
# A kernel's scale is taken from this many rows.
_PROBE_ROWS = 128


class Setting(NamedTuple):
    """One candidate's values, in the order of ParameterGrid. None if the model has no such one."""

    C: float
    epsilon: float | None
    gamma: float | str | None

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass
class Ladder:
    unit: float
    rungs: tuple[int, int]
    limits: tuple[int, int]
    ratio: float = _RATIO

    @property
    def values(self) -> tuple[float, ...]:
        # Rounded, so that the last digits of the data's moments do not reach the search.
        rungs = range(self.rungs[0], self.rungs[1] + 1)
        return tuple(float(f"{self.unit * self.ratio**rung:.10g}") for rung in rungs)

    def grow(self, best: set[float]) -> bool:
        """Add a rung beyond the first or the last, if that alone has the best score."""
        before, values = self.rungs, self.values
        self.rungs = (
            max(before[0] - (best == {values[0]}), self.limits[0]),
            min(before[1] + (best == {values[-1]}), self.limits[1]),
        )
        return self.rungs != before


Axis = Ladder | tuple[Any, ...]


class Grid(NamedTuple):
    C: Axis
    epsilon: Axis
    gamma: Axis

    def _values(self) -> list[tuple[Any, ...]]:
        return [axis.values if isinstance(axis, Ladder) else axis for axis in self]

    def candidates(self) -> list[Setting]:
        return list(itertools.starmap(Setting, itertools.product(*self._values())))

    def middle(self) -> Setting:
        return Setting(*(values[(len(values) - 1) // 2] for values in self._values()))

    def grow(self, best: Sequence[Setting]) -> bool:
        """`best` are the candidates that share the best score."""
        axes: Any = zip(self, zip(*best, strict=True), strict=True)
        return any([axis.grow(set(values)) for axis, values in axes if isinstance(axis, Ladder)])


def gamma_ladder(name: str, degree: int, coef0: float, sample: Sample) -> Axis:
    kernel = FORMULAS[name](1.0, degree, coef0)
    # A kernel of distances merely sets rows with a code apart, but any other must allow for them.
    unit = kernel.gamma_unit(without_codes(sample) if kernel.shift_invariant else sample.statistics)
    factor, power = kernel.gamma_steps()
    if not power:
        return Ladder(unit, (0, 0), (0, 0)).values
    return Ladder(unit * factor, _GAMMA_RUNGS, _GAMMA_LIMITS, _RATIO**power)


def epsilon_ladder(spread: float) -> Ladder:
    return Ladder(spread, _EPSILON_RUNGS, _EPSILON_LIMITS)


def C_ladder(sample: Sample, kernel: Kernel, spread: float, pool: ThreadPool) -> Ladder:
    """C multiplies weights, and has the targets' units over the kernel's."""
    present = np.flatnonzero(sample.weights)
    size = float(np.median(sample.weights[present]))
    unit = spread / 10.0 ** round(math.log10(size))
    if not isinstance(kernel, Radial):
        probe = sample.rows.take(present[spaced(len(present), _PROBE_ROWS)])
        matrix = kernel.gram(probe, pool, 0).matrix(np.arange(len(probe)))
        variance = matrix.diagonal().mean() - matrix.mean()  # of the rows, in feature space
        unit /= 10.0 ** round(math.log10(variance)) if variance > 0 else 1
    return Ladder(float(np.clip(unit, 1e-90, 1e90)), _C_RUNGS, _C_LIMITS)
