"""Check that the folds describe the model that is returned.

Beside a rare class, the optimal w is nearly 0. The order of the decision values then hangs on
small differences, which change from one fit to the next, so a refit can be unlike its folds. Its
own training rows show that: a sound model does no worse on them than its folds did on new rows.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._search.calibration import Agreement, Calibration, calibrate, log_loss, read_outcome
from skmeb._search.engine import Search
from skmeb._search.grid import Setting
from skmeb._search.tasks import calibration_rows
from skmeb._types import Floats, Indices, Matrix

# A model is flat if the middle half of some class's margins is narrower than this.
_FLAT = 0.1
# That is judged on this many rows.
_PROBE_ROWS = 64
# A refit may fall short of its folds' score by this share of it, as they differ by chance.
_SHORTFALL = 0.01
# With no held-out values, this many training rows stand in for them.
_STAND_INS = 2000


def _narrowest(margins: Matrix) -> float:
    """The least width, over the classes, of the middle half of their summed margins."""
    ascending = np.sort(margins[-1][:, :: margins.shape[2] // _PROBE_ROWS + 1])
    if not (count := ascending.shape[1]):
        return math.inf
    return float((ascending[:, 3 * count // 4] - ascending[:, count // 4]).min())


class Refit(NamedTuple):
    """A classifier that was fitted on all rows."""

    search: Search
    candidate: Setting
    values: Callable[[Indices], Floats]  # of some of the caller's rows, a line for each pair

    def _margins(self, at: Indices) -> Floats:
        sample = self.search.sample
        return read_outcome(self.values(sample.ids[at]), sample.classes).margins

    def _is_flat(self) -> bool:
        """Whether the refit is flat, or any of its folds. Others need no check."""
        models = [trial.margins for trial in self.search.board.trials[self.candidate].values()]
        own = self._margins(spaced(len(self.search.sample.ids), _PROBE_ROWS))
        return any(_narrowest(each) < _FLAT for each in [own, *models] if each is not None)

    def lower_its_score(self) -> bool:
        """Cut the candidate's score to the refit's on its training rows, if clearly less."""
        board, evaluator = self.search.board, self.search.evaluator
        if not evaluator.model.ranked or self.candidate in board.ceilings or not self._is_flat():
            return False
        scores, unlocked = [], contextlib.nullcontext()
        for number, trial in sorted(board.trials[self.candidate].items()):
            if math.isfinite(trial.score):
                fold = evaluator.sample.folds[number]
                values = self.values(evaluator.sample.ids[fold.held])
                own = evaluator.score(self.candidate, fold, values, unlocked)[0]
                scores.append((trial.score, own))
        held, own = np.mean(scores, axis=0).tolist() if scores else (0.0, 0.0)
        if short := own < held - _SHORTFALL * abs(held):
            board.ceilings[self.candidate] = own
        return short

    def calibration(self, agreement: Agreement, class_weight: Floats) -> Calibration:
        """From the folds' held-out values, or from the refit's own if they do not describe it."""
        sample, parts = self.search.sample, []
        assert sample.targets is not None
        for number, trial in sorted(self.search.board.trials[self.candidate].items()):
            fold = sample.folds[number]
            if len(at := calibration_rows(sample, fold)):
                margins = np.asarray(trial.margins, np.float64)
                parts.append((fold.held[at], margins, fold.held_weights[at]))
        if not parts:
            present = np.flatnonzero(sample.weights)
            at = present[spaced(len(present), _STAND_INS)]
            parts.append((at, self._margins(at), sample.weights[at]))
        at, margins, weights = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        codes = sample.targets[at].astype(np.intp)
        calibration = calibrate(margins, codes, weights, agreement, class_weight)
        if not self._is_flat():
            return calibration
        own, weighed = self._margins(at), weights * class_weight[codes]
        held, trained = (log_loss(calibration, each, codes, weighed) for each in (margins, own))
        if trained <= held:
            return calibration
        return calibrate(own, codes, weights, agreement, class_weight)
