"""Time a call in another version of skmeb: the checkout that `--baseline` names."""

import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import skmeb
from benchmarks.harness.measure import Run, measure
from benchmarks.harness.settings import Settings

# The baseline is imported first, so that this folder's code then runs on it.
_CHILD = (
    "import sys; sys.path.insert(0, sys.argv[1]); import skmeb; del sys.path[0]; "
    "from benchmarks.harness.baseline import _serve; _serve()"
)


def measure_baseline(
    settings: Settings,
    label: str,
    subject: Any,
    *data: Any,
    repeats: int | None = None,
    method: str | None = None,
) -> Run:
    """Time `subject.fit(*data)`, or `subject(*data)` for a function. Empty without a baseline.

    With `method`, the last item of `data` goes to that method of the fitted model.
    """
    if settings.baseline is None or settings.only_ours:
        return Run()
    call: tuple[str, dict[str, Any] | None]
    if hasattr(subject, "fit"):
        defaults = type(subject)().get_params()
        given = {k: v for k, v in subject.get_params().items() if repr(v) != repr(defaults[k])}
        call = type(subject).__name__, given
    else:
        call = subject.__name__, None
    child = subprocess.run(
        [sys.executable, "-c", _CHILD, str(settings.baseline.resolve())],
        input=pickle.dumps((settings, f"{label}, baseline", call, data, repeats, method)),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],
    )
    if child.returncode:
        settings.failures.append(f"{label}, baseline (exit code {child.returncode})")
        return Run(facts={"status": "failed"})
    return pickle.loads(child.stdout)


def fit_and_call(fit: Any, method: str, *data: Any) -> Any:
    return getattr(fit(*data[:-1]), method)(data[-1])


def _serve() -> None:
    settings, label, (name, parameters), data, repeats, method = pickle.load(sys.stdin.buffer)
    subject = getattr(skmeb, name)
    fit = subject if parameters is None else subject(**parameters).fit
    call = partial(fit_and_call, fit, method, *data) if method else partial(fit, *data)
    run = measure(settings, label, call, _status, repeats=repeats)
    sys.stdout.buffer.write(pickle.dumps(run))
    sys.exit(bool(settings.failures))


def _status(result: Any) -> dict[str, str]:
    certificate = getattr(result, "certificate_", None) or getattr(result, "certificate", None)
    return {"status": str(certificate.status)} if certificate else {}
