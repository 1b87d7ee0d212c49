"""Each copy of the vector loops gives true certificates, whichever this CPU would choose."""

import os
import platform
from pathlib import Path

import pytest

from skmeb._runtime.compiled import INSTRUCTION_SET
from tests.support.child import run_python

BY_WIDTH = ["scalar", "baseline", "avx2", "avx512"]


def test_the_widest_set_that_linux_reports_is_chosen():
    if platform.system() != "Linux" or platform.machine() != "x86_64":
        pytest.skip("needs Linux's list of an x86 CPU's features")
    if INSTRUCTION_SET == "scalar" or "SKMEB_SIMD" in os.environ:
        pytest.skip("the choice was made by hand")
    flags = set(Path("/proc/cpuinfo").read_text().split())
    wide = "avx512" if {"avx512f", "avx512dq"} <= flags else "avx2"
    assert INSTRUCTION_SET == (wide if {"avx2", "fma"} <= flags else "baseline")


@pytest.mark.parametrize("instructions", ["baseline", "avx2"])
def test_fits_are_certified_under_a_capped_instruction_set(instructions, monkeypatch):
    capped = "SKMEB_SIMD" in os.environ  # Then this process does not show what the CPU can do.
    monkeypatch.setenv("SKMEB_SIMD", instructions)
    printed = run_python("""
        from scipy import sparse
        from skmeb._runtime.compiled import INSTRUCTION_SET
        from tests.support.audit import assert_certified
        from tests.support.catalogue import make
        print(INSTRUCTION_SET)
        for name in ["ball", "ball-rbf-soft", "linear", "svm", "svm-laplacian", "svm-poly", "svr"]:
            model, X, y = make(name, 700, d=21, density=0.2)
            for rows in (X, X.astype("float32"), sparse.csr_matrix(X)):
                assert_certified(model.fit(rows, y), rows, y)
                print(model.certificate_.status)
    """)
    used, *statuses = printed.split()
    assert used == min(instructions, INSTRUCTION_SET, key=BY_WIDTH.index) or capped
    assert statuses == ["optimal"] * 21
