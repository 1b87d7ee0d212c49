"""Linear algebra on fractions, for bounds that must hold to the last bit."""

import math
from fractions import Fraction

import numpy as np


def exact(values):
    """The same numbers, as an array of fractions."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=float))


def solve(matrix, right):
    """The determinant of a square matrix, and matrix^-1 @ right if it is not zero."""
    n = len(matrix)
    both, determinant = np.column_stack([matrix, right]), Fraction(1)
    for k in range(n):
        pivot = next((i for i in range(k, n) if both[i, k]), None)
        if pivot is None:
            return Fraction(0), None
        both[[k, pivot]] = both[[pivot, k]]
        determinant *= both[k, k] * (1 if pivot == k else -1)
        both[k] = both[k] / both[k, k]
        for i in range(n):
            if i != k and both[i, k]:
                both[i] = both[i] - both[i, k] * both[k]
    return determinant, both[:, n:]


def tail_mean(values, weights, nu):
    """The weighted mean of the largest values that hold `nu` of the weight, or the largest."""
    if not nu:
        return max(values)
    weights, left, total = exact(weights), Fraction(1), Fraction(0)
    shares = weights / (Fraction(nu) * weights.sum())
    for value, share in sorted(zip(values, shares, strict=True), reverse=True):
        total, left = total + min(share, left) * value, max(left - share, 0)
    return total


def log(value):
    """The logarithm of a positive fraction, however small or large."""
    shift = value.numerator.bit_length() - value.denominator.bit_length()
    return math.log(value / Fraction(2) ** shift) + shift * math.log(2)
