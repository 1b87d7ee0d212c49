"""Each copy of the vector loops gives true certificates, whichever this CPU would choose."""

import pytest

from tests.support.child import run_python


@pytest.mark.parametrize("instructions", ["baseline", "avx2"])
def test_fits_are_certified_under_a_capped_instruction_set(instructions, monkeypatch):
    monkeypatch.setenv("SKMEB_SIMD", instructions)
    statuses = run_python("""
        from scipy import sparse
        from tests.support.audit import assert_certified
        from tests.support.catalogue import make
        for name in ["ball", "ball-rbf-soft", "linear", "svm", "svm-laplacian", "svm-poly", "svr"]:
            model, X, y = make(name, 700, d=21, density=0.2)
            for rows in (X, X.astype("float32"), sparse.csr_matrix(X)):
                assert_certified(model.fit(rows, y), rows, y)
                print(model.certificate_.status)
    """)
    assert statuses.split() == ["optimal"] * 21
