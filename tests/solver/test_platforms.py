"""What differs between compilers, C libraries and systems."""

import importlib
import math
import re
from fractions import Fraction

import numpy as np
import psutil
import pytest
import scipy
import sklearn
from threadpoolctl import threadpool_limits

import skmeb
from skmeb._data.compensated import exact_products
from skmeb._data.rows import Rows
from skmeb._runtime import memory_limit
from skmeb._runtime.compiled import INSTRUCTION_SET
from skmeb._runtime.threads import ThreadPool
from skmeb._runtime.versions import show_versions


@pytest.mark.parametrize("scale", [1.0, 1e-120, 1e150, 1e300])
def test_what_a_product_rounds_away_is_found_exactly(scale):
    random = np.random.default_rng(0)
    # These have all their bits set, or lie at a tie when they are cut in halves.
    edges = [2 - 2.0**-52, 1 + 2.0**-52, 1 + 2.0**-26, 1 + 2.0**-26 - 2.0**-52, 1 + 3 * 2.0**-26]
    factors = np.concatenate([edges, np.negative(edges), [0.0], random.normal(size=60)])
    a = factors * 2.0 ** math.frexp(scale)[1]
    for b in factors:
        rows = Rows(np.column_stack([a, a * b]))
        found = exact_products(rows, np.array([b, -1.0]), 0.0, ThreadPool())
        assert list(map(Fraction, found)) == [
            Fraction(x) * Fraction(b) - Fraction(x * b) for x in a
        ]


def test_the_memory_limit_is_at_most_the_physical_memory():
    assert 1e8 < memory_limit.memory_limit() <= psutil.virtual_memory().total


def test_a_numpy_with_short_default_integers_is_refused(monkeypatch):
    dtype = np.dtype
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="NumPy 2 or later"):
        patch.setattr(np, "dtype", lambda kind: dtype(np.int32 if kind is int else kind))
        importlib.reload(skmeb._runtime)


def test_show_versions_tells_the_versions_the_loops_and_the_threads(capsys, monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "7")
    with threadpool_limits(1):
        show_versions()
    shown = dict(line.split(": ", 1) for line in capsys.readouterr().out.splitlines())
    packages = {"skmeb": skmeb, "numpy": np, "scipy": scipy, "scikit-learn": sklearn}
    assert all(shown[name] == package.__version__ for name, package in packages.items())
    assert shown["instruction set"] == INSTRUCTION_SET and shown["threads"].startswith("1 ")
    assert re.match(r"(GCC|Clang|clang-cl|MSVC) \d", shown["compiler"])
    assert shown["VECLIB_MAXIMUM_THREADS"] == "7"
