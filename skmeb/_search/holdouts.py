"""Which of a detector's rows fit a ball, and which are held out to be scored by it.

The unit is a draw: one independent observation of a distinct row, with all of its copies.
"""

from typing import NamedTuple

import numpy as np

from skmeb._search.sample import Sample
from skmeb._types import Floats, Indices

# However much a row is wanted, it may keep this chance to stay out and set the threshold.
_SPARED = 0.5
# Rounds in which the chance that such rows cannot take is handed on to the others.
_ROUNDS = 8


class Portion(NamedTuple):
    """An entry for each distinct row, which is 0 for those that it lacks."""

    weights: Floats
    draws: Indices


class Holdout(NamedTuple):
    """The weight with which each distinct row is trained on, and that with which it is scored."""

    train: Floats
    held: Floats


def _spread(at: Indices, values: Floats | Indices, length: int) -> Floats:
    result = np.zeros(length)
    result[at] = values
    return result


def _scaled_to(weights: Floats, total: float) -> Floats:
    return np.asarray(weights * (total / weights.sum()))


def draw_sample(whole: Portion, size: int, priorities: Floats) -> tuple[Portion, Floats]:
    """`size` draws, and the weights of the rest. Each part stands for the whole.

    A draw's chance follows its weight times its priority, and both parts' weights undo that.
    """
    draws, present = whole.draws, np.flatnonzero(whole.draws)
    each = whole.weights[present] / draws[present]
    most = max(1 - _SPARED, size / draws.sum())
    chances = each * priorities[present]
    for _ in range(_ROUNDS):
        chances = np.minimum(chances * (size / (chances @ draws[present])), most)
    # Draws lie end to end in a random order, and evenly spaced marks pick some.
    order = np.random.default_rng(0).permutation(len(present))
    ends = np.floor(np.cumsum((chances * draws[present])[order]) + 0.5)
    taken = np.zeros(len(present), np.intp)
    taken[order] = np.minimum(np.diff(ends, prepend=0), draws[present][order])
    inside, outside = taken * each, (draws[present] - taken) * each
    inside = _scaled_to(inside / np.maximum(chances, 1e-300), inside.sum())
    outside = _scaled_to(outside / (1 - chances), outside.sum())
    inside, counts, outside = (_spread(present, x, len(draws)) for x in (inside, taken, outside))
    return Portion(inside, counts.astype(np.intp)), outside


def dealt_holdouts(portion: Portion, count: int) -> list[Holdout]:
    """Deal the draws to `count` folds like cards, a row at a time, in a random order."""
    weights, draws = portion
    order = np.random.default_rng(0).permutation(np.flatnonzero(draws))
    firsts = np.zeros(len(draws), np.intp)
    firsts[order] = np.cumsum(draws[order]) - draws[order]
    each, holdouts = weights / np.maximum(draws, 1), []
    for fold in range(min(count, int(draws.sum()))):
        held = draws // count + ((fold - firsts) % count < draws % count)
        holdouts.append(Holdout(each * (draws - held), each * held))
    return holdouts


def given_holdouts(
    sample: Sample, weights: Floats | None, whole: Portion, fitted: Portion
) -> list[Holdout]:
    """The sample's own splits. They train on the `fitted` rows, less the copies of held ones.

    A row that several splits hold out shares its weight among them. `weights` are the caller's.
    """
    positions, n, holdouts = sample.positions, len(sample.ids), []
    weights = np.ones(len(positions)) if weights is None else weights
    splits = [fold.split for fold in sample.folds]
    times = np.bincount(np.concatenate([test for _, test in splits]), minlength=len(positions))
    shares = np.divide(fitted.weights, whole.weights, out=np.zeros(n), where=whole.weights > 0)
    for number, (rest, test) in enumerate(splits):
        train = np.bincount(positions[rest], weights[rest], n).astype(np.float64) * shares
        held = np.bincount(positions[test], weights[test] / times[test], n).astype(np.float64)
        if not train.any():
            raise ValueError(
                f"Split {number} of cv has none of its training rows in the sample. Raise "
                "max_samples, or set it to None."
            )
        others = np.where((held > 0) & (whole.draws == 1), 0.0, train)
        holdouts.append(Holdout(others if others.any() else train, held))
    return holdouts


def thinned(weights: Floats, size: int) -> Floats:
    """Weights that stand for these, with at most `size` of them positive."""
    if np.count_nonzero(weights) <= size:
        return weights
    return np.asarray(np.diff(np.floor(np.cumsum(_scaled_to(weights, size)) + 0.5), prepend=0))
