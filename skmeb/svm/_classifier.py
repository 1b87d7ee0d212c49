"""What SVC and NuSVC share: libsvm's votes, and probabilities."""

from typing import Any

import numpy as np
import sklearn.svm
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.parameters import FLAG, either, one_of
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.validation import require_in_memory
from skmeb._estimators.votes import count_votes
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import Calibration, migrate_calibration, probabilities, read_outcome
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input, Matrix
from skmeb.svm._wrapper import KernelWrapper

# The installed scikit-learn's default, so that its classes take our `get_params()`.
NO_PROBABILITY = sklearn.svm.SVC().probability


def _offers_probabilities(model: Any) -> bool:
    if isinstance(model.probability, str) or not model.probability:
        raise AttributeError("predict_proba and predict_log_proba need probability=True.")
    return True


class KernelClassifier(KernelWrapper):
    _parameter_rules = {"probability": either(FLAG, one_of("deprecated")), "break_ties": FLAG}

    probability: bool | str
    class_weight: Any
    decision_function_shape: str
    break_ties: bool

    def _fit_model(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        class_weight: Any,
        options: Options,
        pool: ThreadPool,
    ) -> CoreVectorSVM:
        raise NotImplementedError

    def _calibrate(
        self, X: Input, y: Input, sample_weight: Input, options: Options, pool: ThreadPool
    ) -> Calibration:
        raise NotImplementedError

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        if self.probability is True:
            require_in_memory(X, f"{type(self).__name__}(probability=True)")
        class_weight = self.class_weight
        if class_weight == "balanced" and sample_weight is not None and y is not None:
            # scikit-learn's SVC balances the numbers of rows, whatever their weights.
            labels, counts = np.unique(np.asarray(y), return_counts=True)
            class_weight = dict(
                zip(labels.tolist(), (counts.mean() / counts).tolist(), strict=True)
            )
        model = self._fit_model(X, y, sample_weight, class_weight, options, pool)
        self._keep(model, X)
        self.classes_, self.class_weight_ = model.classes_, model.class_weight_
        self.n_iter_: Any = model._iterations.astype(np.int32)
        self._calibration = None
        if self.probability is True:
            self._calibration = self._calibrate(X, y, sample_weight, options, pool)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        super()._migrate(state, saved)
        migrate_calibration(state, saved)

    def _decision_values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        if self.decision_function_shape == "ovo" and len(self.classes_) > 2:
            return self._model._pair_values(matrix, pool)
        return self._model._scores(matrix, pool)

    def decision_function(self, X: Input) -> Input:
        """Decision values.

        With two classes there is one for each row, and positive means ``classes_[1]``. With
        more, "ovo" gives one for each pair of classes, and "ovr" gives each class its votes
        plus a fraction that orders tied classes.
        """
        return self._query(type(self)._decision_values, X)

    def _winners(self, values: Floats) -> Indices:
        """By libsvm's vote, in which a value of exactly 0 counts for the later class of a pair."""
        count = len(self.classes_)
        if count == 2:
            return (values[:, 0] >= 0).astype(np.intp)
        if self.break_ties:
            return count_votes(values, count).argmax(axis=1)
        values = values if values.all() else np.where(values, values, -1)
        return np.asarray(np.rint(count_votes(values, count)).argmax(axis=1))

    def _labels(self, matrix: Matrix, pool: ThreadPool) -> Input:
        winners = [self._winners(values) for values in self._model._pair_blocks(matrix, pool)]
        return self.classes_[np.concatenate(winners)]

    def predict(self, X: Input) -> Input:
        """The class with the most votes, for each row. See ``break_ties``."""
        if self.break_ties and self.decision_function_shape == "ovo":
            check_is_fitted(self)
            raise ValueError(
                "break_ties must be False when decision_function_shape is 'ovo', since ties are "
                "broken by the 'ovr' decision values. Change one of them."
            )
        return self._query(type(self)._labels, X)

    def _probabilities(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        if self._calibration is None:
            raise NotFittedError(
                f"This {type(self).__name__} was fitted without probability=True. Fit it again."
            )
        blocks = []
        for values in self._model._pair_blocks(matrix, pool):
            outcome = read_outcome(np.ascontiguousarray(values.T), len(self.classes_))
            outcome = outcome._replace(winners=self._winners(values))
            blocks.append(probabilities(self._calibration, outcome))
        return np.concatenate(blocks)

    @available_if(_offers_probabilities)
    def predict_proba(self, X: Input) -> Input:
        """Each class's probability, for each row. The largest need not be that of ``predict``."""
        return self._query(type(self)._probabilities, X)

    @available_if(_offers_probabilities)
    def predict_log_proba(self, X: Input) -> Input:
        """The logarithm of :meth:`predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))
