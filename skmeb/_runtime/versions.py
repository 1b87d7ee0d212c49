"""What a bug report should say about the installation."""

import importlib.metadata
import os
import platform
import sys

from threadpoolctl import threadpool_info

from skmeb._runtime.compiled import COMPILER, INSTRUCTION_SET
from skmeb._runtime.cores import LIMIT_VARIABLES, count_threads
from skmeb._runtime.memory_limit import memory_limit

_REQUIRED = ("numpy", "scipy", "scikit-learn", "joblib", "threadpoolctl")
_OPTIONAL = ("pandas", "polars", "dask", "distributed", "matplotlib", "onnx", "skl2onnx")


def _version(package: str) -> str:
    """From the package's metadata, since importing it may be slow, or be the fault to report."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def show_versions() -> None:
    """Print the versions, the instruction set and the threads, for a bug report.

    The instruction set is that of the loops in use: ``avx512``, ``avx2``, ``baseline`` (SSE2 or
    NEON), or ``scalar``, which is several times slower. The threads are those that a fit with
    ``n_jobs=None`` would take if it began at the place of this call.

    Examples
    --------
    >>> import skmeb
    >>> skmeb.show_versions()  # doctest: +ELLIPSIS
    skmeb: ...
    instruction set: ...
    threads: ...
    """
    lines = [
        ("skmeb", sys.modules["skmeb"].__version__),
        ("python", " ".join(sys.version.split())),
        ("platform", platform.platform()),
        *((package, _version(package)) for package in _REQUIRED + _OPTIONAL),
        ("compiler", COMPILER),
        ("instruction set", INSTRUCTION_SET),
        ("threads", f"{count_threads(None)} (usable cores: {count_threads(-1)})"),
        ("memory", f"{memory_limit() / 1e9:.1f} GB"),
    ]
    for pool in threadpool_info():
        name = " ".join(filter(None, (pool["prefix"], pool["version"])))
        lines.append((pool["user_api"], f"{name}, limit {pool['num_threads']}"))
    variables = ("SKMEB_SIMD", *LIMIT_VARIABLES)
    lines += [(name, os.environ[name]) for name in variables if name in os.environ]
    print("\n".join(f"{name}: {value}" for name, value in lines))
