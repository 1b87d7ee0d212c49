"""Each example runs outside the checkout without a warning, and shows what it says it does."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.datasets import CHECKOUT

# For each script: the module that it needs, and a pattern for what it prints.
EXAMPLES = {
    "table": ("matplotlib", r"0\.9\d+ on new rows.*complaints, contract, months.*Wrote table\.png"),
    "box_and_ellipsoid": ("matplotlib", r"It fits: True.*Wrote box_and_ellipsoid\.png"),
    "cluster": ("distributed", r"(status='optimal'.*){2}"),
    "convergence": ("matplotlib", r"status='optimal'.*Wrote convergence\.png"),
    "novelty": ("skmeb", r"Tuned ball: test ROC AUC 0\.9"),
    "quickstart": ("skmeb", r"(optimal: .*){5}"),
    "replace_svc": ("skmeb", r"agree on (100\.0|99\.[89])%"),
    "separability": ("skmeb", r"1\.6351 cm apart\s+margin 0\.8176.*in both hulls: True"),
    "shapes": ("matplotlib", r"(rests on .*){6}Wrote shapes\.png"),
}


@pytest.mark.parametrize("script", sorted(CHECKOUT.glob("examples/*.py")), ids=lambda p: p.stem)
def test_example_runs(script, tmp_path):
    module, pattern = EXAMPLES[script.stem]
    pytest.importorskip(module)
    result = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert re.search(pattern, result.stdout, re.DOTALL), result.stdout
    for picture in re.findall(r"Wrote (\S+)", result.stdout):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
