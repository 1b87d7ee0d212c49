"""Bounds for a linear model: the upper from its w and intercept, the lower from X^T u.

Both sums can cancel by many digits where a column is large, so they are repeated in twice
float64's precision whenever their rounding shows.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._data.compensated import exact_parts, exact_products
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, moments, products
from skmeb._data.table import Chunk, Table
from skmeb._kernels.dot_product import LINEAR
from skmeb._kernels.rounding import sum_error, usual_entries
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.bounds.expansion import Pose
from skmeb._solver.bounds.terms import RowTerms, row_terms
from skmeb._types import EPS, Floats, Indices

# An intercept that is off by less than this share of the model's values is left as it is.
_FINE_ENOUGH = 1e-13
# Otherwise one weight may move by this many units in its last place, to suit the intercept.
_LAST_PLACES = 2**16


class Witness(NamedTuple):
    """A dual point, as the sum of two parts if one float64 is too coarse for a large column."""

    ids: Indices
    coef: Floats
    remainder: Floats | None = None


class PlaneBounds(NamedTuple):
    lower: float
    upper: float
    rounding: float  # of the lower bound
    norm: float  # an upper bound on |w|^2, with a penalised intercept's square
    terms: RowTerms


def _exact_value(w: Floats, point: Floats, offset: float) -> float:
    return float(exact_products(Rows(point[None]), w, offset, ThreadPool())[0])


def round_intercept(
    w: Floats, value: float, origin: Floats, spread: Floats, level: float
) -> tuple[Floats, float, float]:
    """Weights near w and an intercept b, such that w @ origin + b - level is nearly `value`.

    Returns both, and the value that they do give. At an origin of 1e12, b alone has only four
    decimals. But it rounds differently for each choice of the last bits of a weight.
    """
    used = np.flatnonzero(origin)
    point, weights = np.append(origin[used], -1.0), np.append(w[used], level)
    intercept = _exact_value(-weights, point, value)
    miss = _exact_value(weights, point, intercept) - value
    if len(used) and abs(miss) > _FINE_ENOUGH * (abs(value) + inner(abs(w), spread)):
        j = int(abs(weights * point)[:-1].argmax())
        changes = np.arange(-_LAST_PLACES, _LAST_PLACES + 1) * np.spacing(abs(weights[j]))
        misses, grain = miss + changes * point[j], np.spacing(abs(intercept))
        misses -= grain * np.round(misses / grain)
        weights[j] += changes[(abs(misses) + abs(changes) * spread[used[j]]).argmin()]
        w = w.copy()
        w[used[j]], intercept = weights[j], _exact_value(-weights, point, value)
    return w, intercept, _exact_value(weights, point, intercept)


def spread_over(chunk: Chunk, ids: Indices, values: Floats) -> Floats:
    """The value of each of the chunk's rows, or 0 if its id has none."""
    own = chunk.ids(np.arange(len(chunk)))
    first, last = own.min(), own.max()
    by_id, inside = np.zeros(last - first + 1), (first <= ids) & (ids <= last)
    by_id[ids[inside] - first] = values[inside]
    return by_id[own - first]


def _sum_chunk(
    chunk: Chunk, pose: Pose, w: Floats, t: float, witness: Witness, error: float, exact: bool
) -> tuple[RowTerms, Floats]:
    """The terms; and X^T u with sum(u). If `exact`, in two parts and with u's moments.

    `error` bounds that of a plain product with a row.
    """
    rows, pool = chunk.rows, chunk.pool
    dual, errors = pose(chunk, LINEAR.gram(rows, pool, 0)), np.full(len(chunk), error)
    dual.g[:] -= products(rows, w, pool) + t
    u = spread_over(chunk, witness.ids, witness.coef)
    if not exact:
        dual.u[:] = u
        terms = row_terms(dual, errors, 0.0)
        if 4 * len(witness.ids) < len(u):  # Listing a small support costs less than skipping rows.
            at = np.flatnonzero(u != 0)
            rows, u = rows.take(at), u[at]
        return terms, np.append(combine(rows, u, pool), terms.total)[None]
    # A row that is clear of the margin by more than its error adds nothing to either bound.
    at = np.flatnonzero((u != 0) | ~(dual.violations(0) < -4 * error))
    rows, dual.u[:], rest = rows.take(at), u, None
    values = exact_products(rows, w, t, pool)
    dual.g[at], errors[at] = dual.b[at] - values, EPS / 2 * (abs(values) + abs(t))
    if witness.remainder is not None:
        rest = spread_over(chunk, witness.ids, witness.remainder)[at]
    squares = np.append(moments(rows, abs(u[at]), pool)[1], 0)
    return row_terms(dual, errors, 0.0), np.vstack([exact_parts(rows, u[at], pool, rest), squares])


def plane_bounds(
    pose: Pose, table: Table, w: Floats, t: float, witness: Witness, intercept: str, exact: bool
) -> PlaneBounds:
    """For the model w.x + t on the table's rows. `intercept` is "free", "penalised" or "none"."""
    statistics, penalised = table.statistics, intercept == "penalised"
    longest = math.sqrt(statistics.reach)
    if table.origin is None:
        longest += math.sqrt(inner(statistics.origin, statistics.origin))
    norm, count = float(np.square(w).sum()), len(witness.coef)
    entries = len(w) if table.whole is None else usual_entries(table.whole.rows)
    error = EPS * (sum_error(entries) * longest * math.sqrt(norm) + abs(t))
    found = table.map(_sum_chunk, pose, w, t, witness, error, exact)
    terms = sum((part for part, _ in found[1:]), found[0][0])
    if len(found) > 1:
        sums = np.array([math.fsum(c) for c in np.vstack([sums[:2] for _, sums in found]).T])
    else:
        sums = found[0][1][:2].sum(axis=0) if exact else found[0][1][0]
    z, total = sums[:-1], abs(sums[-1])
    # A sum(u) that is not 0 is mended by shrinking the heavier side by this share.
    shrink = 2 * total / terms.size if intercept == "free" and total else 0.0
    plain = float(np.square(z).sum())
    if exact:
        magnitudes = np.sqrt(terms.size * sum(sums[2, :-1] for _, sums in found))
        dust = count * EPS**2 * (magnitudes + terms.size * abs(statistics.origin))
        dual_norm = float(np.square(abs(z) + shrink * magnitudes + dust).sum())
    else:
        slack = (EPS * sum_error(count) + shrink) * terms.size * longest
        dual_norm, total = (math.sqrt(plain) + slack) ** 2, total + EPS * terms.size
    (gain, gain_error), (loss, loss_error) = terms.gain, terms.loss
    gain_error *= 1 + shrink / EPS
    norm = (norm + penalised * t * t) * (1 + 4 * EPS)
    lower = gain - gain_error - (dual_norm + penalised * total**2) * (1 + 4 * EPS) / 2
    if not terms.headroom >= 1 - 2 * EPS:
        lower = -math.inf
    rounding = gain_error + (dual_norm - plain) / 2
    return PlaneBounds(lower, norm / 2 + loss + loss_error, rounding, norm, terms)
